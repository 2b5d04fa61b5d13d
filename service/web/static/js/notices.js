// Failures that must be seen, even if the page that they happened on has been left. Each stays until it is dismissed.

import { html, useEffect, useState } from "./preact.js";

let told = [];

function set(notices) {
  told = notices;
  dispatchEvent(new Event("notices"));
}

/** `href` leads to what it is about. */
export const tell = (text, href) => set([...told.filter((each) => each.text !== text), { text, href }]);

export function Notices() {
  const [notices, setNotices] = useState(told);
  useEffect(() => {
    const follow = () => setNotices(told);
    addEventListener("notices", follow);
    follow();
    return () => removeEventListener("notices", follow);
  }, []);
  const entry = (notice) => html`<div role="alert"><p>${notice.text} ${notice.href &&
    html`<a href=${notice.href}>Show it</a>`}</p>
    <button onClick=${() => set(told.filter((each) => each !== notice))}>Dismiss</button></div>`;
  return html`<aside class="notices">${notices.map(entry)}</aside>`;
}

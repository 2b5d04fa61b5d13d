// Light or dark: the system's choice until the viewer makes one. Also what else the browser remembers.

export function remembered(key) {
  try {
    return localStorage.getItem(`pepstream.${key}`);
  } catch {
    return null; // storage is switched off
  }
}

export function remember(key, value) {
  try {
    localStorage.setItem(`pepstream.${key}`, value);
  } catch {
    // the choice then lasts as long as the page
  }
}

export const theme = () => document.documentElement.dataset.theme;

export function setTheme(name = remembered("theme")) {
  const system = matchMedia("(prefers-color-scheme: light)").matches ? "light" : "dark";
  document.documentElement.dataset.theme = name ?? system;
}

/** A colour of the style sheet, for a canvas. `alpha` is two hex digits. */
export function colour(name, alpha = "") {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim() + alpha;
}

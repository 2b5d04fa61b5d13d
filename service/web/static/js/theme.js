// Light or dark: the system's choice until the viewer makes one. Also what else the browser remembers.

import { useEffect, useState } from "./preact.js";

const systemIsLight = matchMedia("(prefers-color-scheme: light)");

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
  document.documentElement.dataset.theme = name || systemTheme();
}

const systemTheme = () => (systemIsLight.matches ? "light" : "dark");

/** Redraws its component when the theme changes, and gives the switch. Back at the system's theme, it follows that. */
export function useThemeSwitch() {
  const [, redraw] = useState(theme);
  const show = (name) => {
    setTheme(name);
    redraw(theme());
  };
  useEffect(() => {
    systemIsLight.onchange = () => show();
    show();
  }, []);
  return () => {
    const other = theme() === "dark" ? "light" : "dark";
    remember("theme", other === systemTheme() ? "" : other);
    show(other);
  };
}

/** A colour of the style sheet, for a canvas. `alpha` is two hex digits. */
export function colour(name, alpha = "") {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim() + alpha;
}

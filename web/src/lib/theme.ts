// Light or dark: the system's choice until the user makes one.

import { Store } from "./store";

export type Theme = "light" | "dark";

const KEY = "looplab.theme";
const system = matchMedia("(prefers-color-scheme: dark)");

function preferred(): Theme {
  let saved: string | null = null;
  try {
    saved = localStorage.getItem(KEY);
  } catch {
    // The browser forbids storage: follow the system.
  }
  return saved === "light" || saved === "dark" ? saved : system.matches ? "dark" : "light";
}

export const theme = new Store(preferred());
const apply = (value: Theme) => document.documentElement.setAttribute("data-theme", value);
apply(theme.value);
theme.follow(apply);
system.addEventListener("change", () => theme.set(preferred()));

export function toggleTheme(): void {
  theme.set(theme.value === "dark" ? "light" : "dark");
  try {
    localStorage.setItem(KEY, theme.value);
  } catch {
    // The choice then lasts as long as the page.
  }
}

// The server's complaints about a definition, each at its place in the form.

import { useContext } from "preact/hooks";
import { type Path, pathOf, pointerOf } from "../lib/json";
import { DraftContext } from "./context";

export const fieldId = (path: Path): string => `field${pointerOf(path)}`;

/** The mistakes at `path` or below, but for those that the children in `shown` display themselves. */
export function useMistakes(path: Path, shown: (string | number)[] = []): string[] {
  const within = (steps: string[]) =>
    path.every((key, depth) => String(key) === steps[depth]) &&
    !shown.some((key) => String(key) === steps[path.length]);
  return useContext(DraftContext)
    .mistakes.filter(({ pointer }) => within(pathOf(pointer)))
    .map(({ pointer, message }) => {
      const below = pathOf(pointer).slice(path.length).join(" ");
      return below ? `${below}: ${message}` : message;
    });
}

export function Complaints({ path, shown }: { path: Path; shown?: (string | number)[] }) {
  return (
    <>
      {useMistakes(path, shown).map((message) => (
        <p key={message} class="complaint">
          {message}
        </p>
      ))}
    </>
  );
}

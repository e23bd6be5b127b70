// The controls that add a part to a definition, or take one out.

import { useContext, useId, useState } from "preact/hooks";
import { type Found, omit, type Path, pick, pointerOf, unique } from "../lib/json";
import { namesIn } from "../model/model";
import { Button, Options } from "../ui/controls";
import { DraftContext } from "./context";

export function Add(props: { path: Path; title?: string; onClick(): void; children: string }) {
  return (
    <button
      type="button"
      class="chip"
      title={props.title}
      aria-label={`Add ${[...props.path, props.children].join(" ")}`}
      onClick={props.onClick}
    >
      + {props.children}
    </button>
  );
}

function pointersToNumbers(value: Found, path: Path = []): string[] {
  if (typeof value === "number") return [pointerOf(path)];
  if (typeof value !== "object" || value === null) return [];
  return Object.entries(value).flatMap(([key, member]) => pointersToNumbers(member, [...path, key]));
}

/** What a study might vary: the numbers of the definition, and the plant's parameters. */
function Variables({ id }: { id: string }) {
  const { definition, model } = useContext(DraftContext);
  const pointers = unique([
    ...pointersToNumbers(pick(definition, "controller")),
    ...namesIn(model, "parameters").map((name) => pointerOf(["plant", "parameters", name])),
    ...pointersToNumbers(omit(definition, "study", "plant")),
  ]);
  return (
    <datalist id={id}>
      <Options options={pointers} />
    </datalist>
  );
}

export function NewKey({ path, names, onAdd }: { path: Path; names?: string[]; onAdd(key: string): void }) {
  const suggestions = useId();
  const varies = path.at(-1) === "vary";
  const [key, setKey] = useState("");
  const add = () => {
    if (key.trim()) onAdd(key.trim());
    setKey("");
  };
  return (
    <span class="control">
      <input
        aria-label={`New name in ${path.join(" ")}`}
        placeholder={varies ? "What to vary" : (names?.at(-1) ?? "New name")}
        list={varies || names ? suggestions : undefined}
        value={key}
        onInput={(event) => setKey(event.currentTarget.value)}
        onKeyDown={(event) => event.key === "Enter" && add()}
      />
      {varies && <Variables id={suggestions} />}
      {names && (
        <datalist id={suggestions}>
          <Options options={names} />
        </datalist>
      )}
      <Add path={path} onClick={add}>
        entry
      </Add>
    </span>
  );
}

export function Remove({ path }: { path: Path }) {
  const { edit } = useContext(DraftContext);
  return (
    <Button
      kind="quiet"
      icon="close"
      label={`Remove ${path.join(" ")}`}
      onClick={() => edit(path, undefined)}
    />
  );
}

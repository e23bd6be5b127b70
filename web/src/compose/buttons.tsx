// The controls that add a part to a definition, or take one out.

import { useContext, useState } from "preact/hooks";
import type { Path } from "../lib/json";
import { Button } from "../ui/controls";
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

export function NewKey({ path, onAdd }: { path: Path; onAdd(key: string): void }) {
  const [key, setKey] = useState("");
  const add = () => {
    if (key.trim()) onAdd(key.trim());
    setKey("");
  };
  return (
    <span class="control">
      <input
        aria-label={`New name in ${path.join(" ")}`}
        placeholder="New name"
        value={key}
        onInput={(event) => setKey(event.currentTarget.value)}
        onKeyDown={(event) => event.key === "Enter" && add()}
      />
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

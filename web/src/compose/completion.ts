// Completion in the editor: keys and choices from the schema, names from the chosen plant.

import type { Completion, CompletionContext, CompletionResult } from "@codemirror/autocomplete";
import type { EditorView } from "@codemirror/view";
import { get, oneLine, type Path } from "../lib/json";
import { descriptionOf } from "../model/model";
import { stemOf, variablesOf } from "../model/variables";
import type { Draft } from "./context";
import { scan } from "./scan";
import { namesFor, resolve, type Schema, tagOf, variantsAt } from "./schema";

function names(variant: Schema, { model, plants }: Draft): Completion[] {
  return namesFor(variant, { model, plants }).map((label) => ({
    label,
    detail: descriptionOf(model, label),
    boost: 1,
  }));
}

function keyOptions(draft: Draft, path: Path): Completion[] {
  const present = get(draft.definition, ...path);
  const variants = variantsAt(draft.schema, draft.definition, path);
  const tag = get(present, "type");
  if (variants.some(tagOf) && !variants.some((variant) => tagOf(variant) === tag)) return [{ label: "type" }];
  return variants
    .filter((variant) => tagOf(variant) === undefined || tagOf(variant) === tag)
    .flatMap((variant) => [
      ...(variant.type === "object" ? names(variant, draft) : []),
      ...Object.entries(variant.properties ?? {}).map(([label, member]) => {
        const { description, default: preset } = resolve(member, draft.schema);
        return { label, info: description, detail: preset === undefined ? "" : oneLine(preset) };
      }),
    ])
    .filter(({ label }) => get(present, label) === undefined);
}

function valueOptions(draft: Draft, path: Path): Completion[] {
  return variantsAt(draft.schema, draft.definition, path).flatMap((variant) => {
    if (variant.type === "boolean") return ["true", "false"].map((label) => ({ label, type: "keyword" }));
    const choices = variant.enum ?? (variant.const === undefined ? [] : [variant.const]);
    return [
      ...choices.map((choice) => ({ label: String(choice) })),
      ...(variant.type === "string" ? names(variant, draft) : []),
    ];
  });
}

/** Replaces the whole token, quotes and all, and leaves the cursor where typing goes on. */
function inserter(start: number, isKey: boolean) {
  return (view: EditorView, option: Completion, _from: number, cursor: number) => {
    const after = view.state.sliceDoc(cursor, view.state.doc.lineAt(cursor).to);
    const rest = (view.state.sliceDoc(start, start + 1) === '"' && /^\w*"/.exec(after)?.[0]) || "";
    const colon = isKey && !/^\s*:/.test(after.slice(rest.length)) ? ": " : "";
    const insert = (option.type === "keyword" ? option.label : JSON.stringify(option.label)) + colon;
    view.dispatch({
      changes: { from: start, to: cursor + rest.length, insert },
      selection: { anchor: start + insert.length },
      userEvent: "input.complete",
    });
  };
}

export function complete(context: CompletionContext, draft: Draft): CompletionResult | null {
  const before = context.state.sliceDoc(0, context.pos);
  let start = context.pos;
  scan(before, (_, range) => {
    if (range.to === context.pos && !/^[{[]$|^".*"$/.test(before.slice(range.from))) start = range.from;
  });
  const typed = before.slice(start);
  if (!context.explicit && !/^["a-z]/i.test(typed)) return null;
  const { path, isKey } = scan(before.slice(0, start));
  if (!isKey && variantsAt(draft.schema, draft.definition, path).some((variant) => variant["x-expression"])) {
    const word = context.matchBefore(/[A-Za-z_]\w*/);
    const stems = new Map([...variablesOf(draft.model).keys()].map((name) => [stemOf(name), name]));
    const options = [...stems].map(([label, name]) => ({ label, detail: descriptionOf(draft.model, name) }));
    return word && { from: word.from, options, validFor: /^\w*$/ };
  }
  const found = isKey ? keyOptions(draft, path) : valueOptions(draft, path);
  const options = new Map(
    found.map((option) => [option.label, { ...option, apply: inserter(start, isKey) }]),
  );
  return { from: start + Number(typed.startsWith('"')), options: [...options.values()], validFor: /^\w*$/ };
}

// Choosing among the forms that a value may take, such as a signal's or a controller's.

import { useContext } from "preact/hooks";
import { words } from "../lib/format";
import { type Found, get, isObject, type Json, keys, number, type Path } from "../lib/json";
import { contentOf } from "../model/model";
import { Options } from "../ui/controls";
import { DraftContext } from "./context";
import { isScalar } from "./inputs";
import { fits, type Schema, starter, tagOf, variantFor, variantsOf } from "./schema";

function kindName(variant: Schema): string {
  const [first, ...others] = Object.keys(variant.properties ?? {});
  const named = tagOf(variant) ?? variant.title ?? variant.const ?? (others.length ? undefined : first);
  if (named !== undefined) return words(String(named));
  if (variant.type === "object") return first ? "In full" : "By name";
  return variant.type === "array" ? "List" : "Value";
}

/** Numbers and free text share one box, so they count as one kind. */
export function kindsOf(variants: Schema[]): Schema[][] {
  const loose = variants.filter(
    (variant) => isScalar(variant) && variant.const === undefined && !variant.enum,
  );
  return [
    loose,
    ...variants.filter((variant) => !loose.includes(variant)).map((variant) => [variant]),
  ].filter((kind) => kind.length);
}

/** Keeps what still applies when a value changes its kind. */
function converted(value: Found, variant: Schema, fresh: Json): Json {
  const [main] = variant.required ?? Object.keys(variant.properties ?? {});
  if (!isObject(fresh)) {
    const inner = contentOf(value);
    return inner !== undefined && fits(variant, inner) ? inner : fresh;
  }
  if (main === "steps" || main === "ramps")
    return { [main]: get(value, "steps") ?? get(value, "ramps") ?? [[0, number(value) ?? 0]] };
  if (
    value !== undefined &&
    typeof value !== "object" &&
    main &&
    typeof fresh[main] !== "object" &&
    !variant.title
  )
    return { ...fresh, [main]: value };
  const kept = keys(value).filter((key) => key !== "type" && variant.properties?.[key]);
  return { ...fresh, ...Object.fromEntries(kept.map((key) => [key, get(value, key) ?? null])) };
}

export function KindSelect({ schema, path, absent }: { schema: Schema; path: Path; absent?: string }) {
  const { schema: root, definition, model, plants, edit } = useContext(DraftContext);
  const value = get(definition, ...path);
  const variants = variantsOf(schema, root);
  const kinds = kindsOf(variants);
  const current = variantFor(variants, value);
  const index = kinds.findIndex((kind) => current && kind.includes(current));
  const choose = (choice: string) => {
    const variant = kinds[Number.parseInt(choice, 10)]?.[0];
    edit(path, variant && converted(value, variant, starter(variant, root, { model, plants })));
  };
  if (kinds.length < 2 && !absent) return null;
  return (
    <select
      class="kind"
      aria-label={`Kind of ${path.join(" ")}`}
      value={index < 0 ? "" : String(index)}
      onChange={(event) => choose(event.currentTarget.value)}
    >
      {(absent || index < 0) && <option value="">{absent}</option>}
      <Options options={kinds.map(([variant = {}], place) => [String(place), kindName(variant)])} />
    </select>
  );
}

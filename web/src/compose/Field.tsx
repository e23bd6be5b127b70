// A form for any part of a definition, made from its schema alone.

import type { ComponentChildren } from "preact";
import { useContext } from "preact/hooks";
import { formatUnit, words } from "../lib/format";
import { get, isObject, keys, list, type Path, pointerOf } from "../lib/json";
import { contentOf, descriptionOf, unitOf, variable } from "../model/model";
import { withoutLongFamilies } from "../model/variables";
import { Add, NewKey, Remove } from "./buttons";
import { Complaints, fieldId, useMistakes } from "./Complaints";
import { DraftContext } from "./context";
import { Input, isPlain, isScalar } from "./inputs";
import { KindSelect, kindsOf } from "./KindSelect";
import { childOf, namesFor, resolve, type Schema, starter, variantFor, variantsOf } from "./schema";

interface FieldProps {
  schema: Schema;
  path: Path;
  label: ComponentChildren;
  /** An entry of a map or a list, or an option that was added: it has a button to remove it. */
  removable?: boolean;
  help?: string;
}

const EQUATIONS = ["rate", "next", "expression", "equation", "when", "transfer"];
const SECTIONS_OF_EQUATIONS = ["states", "terms", "outputs", "transfer", "algebraic"].map(
  (section) => `/plant/model/${section}`,
);

function PlainField({ schema, path, label, removable, help, variants }: FieldProps & { variants: Schema[] }) {
  const { description, default: preset } = resolve(schema, useContext(DraftContext).schema);
  const id = fieldId(path);
  const invalid = useMistakes(path).length > 0;
  const attributes = {
    id,
    "aria-label": path.join(" "),
    "aria-invalid": invalid,
    title: help || description,
  };
  const key = String(path.at(-1));
  const wordy = ["name", "description"].includes(key);
  const ticks = variants[0]?.type === "array" && typeof path.at(-1) !== "number";
  const isEquation = EQUATIONS.includes(key) || SECTIONS_OF_EQUATIONS.includes(pointerOf(path.slice(0, -1)));
  const long = isEquation || ticks || pointerOf(path) === "/description";
  // A complaint gets a row of its own, so that the box does not move under the typist.
  return (
    <>
      <div class={`field ${removable ? "row" : ""} ${long ? "long" : wordy ? "wordy" : ""}`}>
        <label for={id} title={attributes.title}>
          {label}
        </label>
        <div class="control">
          <Input variants={variants} path={path} preset={preset} keep={removable} attributes={attributes} />
          {removable && <KindSelect schema={schema} path={path} />}
          {removable && <Remove path={path} />}
        </div>
      </div>
      <Complaints path={path} />
    </>
  );
}

function Field(props: FieldProps) {
  const { schema: root, definition } = useContext(DraftContext);
  const { schema, path, label, removable } = props;
  const variants = variantsOf(schema, root);
  const variant = variantFor(variants, get(definition, ...path)) ?? variants[0] ?? {};
  if (isPlain(variant, root)) {
    const kind = kindsOf(variants).find((each) => each.includes(variant)) ?? [variant];
    return <PlainField {...props} variants={kind} />;
  }
  const help = props.help || resolve(schema, root).description;
  return (
    <fieldset class="group" id={fieldId(path)} tabIndex={-1} aria-label={path.join(" ")}>
      <div class="group-head">
        <strong>{label}</strong>
        <span class="hint" title={help}>
          {help}
        </span>
        <KindSelect schema={schema} path={path} />
        {removable && <Remove path={path} />}
      </div>
      <Contents variant={variant} path={path} />
    </fieldset>
  );
}

export function Contents({ variant, path }: { variant: Schema; path: Path }) {
  if (variant.type === "array") return <Items variant={variant} path={path} />;
  return variant.properties ? (
    <Members variant={variant} path={path} />
  ) : (
    <Entries variant={variant} path={path} />
  );
}

interface MembersProps {
  variant: Schema;
  path: Path;
  /** Shows just these, and leaves the object's own mistakes to the caller. */
  only?: string[];
}

/** Plain options are always on show, with their defaults; the others are offered until they are added. */
export function Members({ variant, path, only }: MembersProps) {
  const { schema: root, definition, model, plants, edit } = useContext(DraftContext);
  // A state has a rate or a next value, as the model's period decides.
  const idle = variant.properties?.next && (get(model, "period") === undefined ? "next" : "rate");
  const applies = (key: string) => key !== idle || get(definition, ...path, key) !== undefined;
  const members = Object.entries(variant.properties ?? {}).filter(
    ([key, member]) => member.const === undefined && applies(key) && (!only || only.includes(key)),
  );
  const simple = (member: Schema) => variantsOf(member, root).every(isScalar);
  const required = (key: string) => variant.required?.includes(key);
  const shown = members.filter(
    ([key, member]) => simple(member) || required(key) || get(definition, ...path, key) !== undefined,
  );
  const offered = members.filter((member) => !shown.includes(member));
  // Short boxes stay together, so that they share rows.
  const place = ([key, member]: [string, Schema]) =>
    ["name", ...EQUATIONS].includes(key) ? 0 : !simple(member) ? 3 : key === "description" ? 2 : 1;
  const [alone] = members;
  if (alone && members.length === 1 && !only && required(alone[0]) && !simple(alone[1])) {
    const [inner = {}, ...others] = variantsOf(alone[1], root);
    if (others.length === 0 && !isPlain(inner, root))
      return (
        <>
          <Contents variant={inner} path={[...path, alone[0]]} />
          <Complaints path={path} shown={[alone[0]]} />
        </>
      );
  }
  return (
    <div class="fields">
      {[...shown]
        .sort((a, b) => place(a) - place(b))
        .map(([key, member]) => (
          <Field
            key={key}
            schema={member}
            path={[...path, key]}
            label={words(key)}
            removable={!simple(member) && !required(key)}
          />
        ))}
      {!only && <Complaints path={path} shown={shown.map(([key]) => key)} />}
      {offered.length > 0 && (
        <div class="chips">
          {offered.map(([key, member]) => (
            <Add
              key={key}
              path={path}
              title={resolve(member, root).description}
              onClick={() => edit([...path, key], starter(member, root, { model, plants }))}
            >
              {key.replaceAll("_", " ")}
            </Add>
          ))}
        </div>
      )}
    </div>
  );
}

/** These parts of a definition start from what the model says of the variable. */
const FROM_MODEL = ["parameters", "initial", "inputs", "setpoints", "changes", "operating_point"];

function Entries({ variant, path }: { variant: Schema; path: Path }) {
  const { schema: root, definition, model, plants, edit } = useContext(DraftContext);
  const present = keys(get(definition, ...path));
  const entry = childOf(variant, "") ?? {};
  const names = namesFor(variant, { model, plants });
  const absent = names.filter((name) => !present.includes(name));
  const offered = withoutLongFamilies(absent);
  const add = (key: string) => {
    const own = get(variable(model, key), "initial") ?? contentOf(variable(model, key));
    const nominal = names.length > 0 && typeof own === "number" && FROM_MODEL.includes(String(path.at(-1)));
    const weight = String(path.at(-1)).endsWith("weights") ? 1 : undefined;
    if (!present.includes(key))
      edit([...path, key], nominal ? own : (weight ?? starter(entry, root, { model, plants })));
  };
  const label = (key: string) => (
    <>
      <code>{key}</code>{" "}
      {FROM_MODEL.includes(String(path.at(-1))) && <span class="hint">{formatUnit(unitOf(model, key))}</span>}
    </>
  );
  return (
    <div class="fields">
      {present.map((key) => (
        <Field
          key={key}
          schema={entry}
          path={[...path, key]}
          label={label(key)}
          help={descriptionOf(model, key)}
          removable
        />
      ))}
      <Complaints path={path} shown={present} />
      <div class="chips">
        {names.length === 0 && <NewKey path={path} onAdd={add} />}
        {offered.map((name) => (
          <Add key={name} path={path} title={descriptionOf(model, name)} onClick={() => add(name)}>
            {name}
          </Add>
        ))}
        {absent.length > offered.length && <NewKey path={path} names={absent} onAdd={add} />}
      </div>
    </div>
  );
}

/** One [time, value] of steps or ramps. */
function Knot({ path }: { path: Path }) {
  const invalid = useMistakes(path).length > 0;
  const part = (index: number, name: string) => (
    <>
      <span>{name}</span>
      <Input
        variants={[{ type: "number" }]}
        path={[...path, index]}
        preset={undefined}
        keep
        attributes={{
          id: fieldId([...path, index]),
          "aria-label": `${path.join(" ")} ${name}`,
          "aria-invalid": invalid,
        }}
      />
    </>
  );
  return (
    <>
      <div class="control knot">
        {part(0, "time")}
        {part(1, "value")}
        <Remove path={path} />
      </div>
      <Complaints path={path} />
    </>
  );
}

function Items({ variant, path }: { variant: Schema; path: Path }) {
  const { schema: root, definition, model, plants, edit } = useContext(DraftContext);
  const value = get(definition, ...path);
  // A lone value stands for a list of one.
  const items = isObject(value) && keys(value).length ? [value] : list(value);
  const item = variant.items ?? {};
  const paths = Array.isArray(value) ? items.map((_, index) => [...path, index]) : items.map(() => path);
  return (
    <div class="fields">
      {paths.map((at, index) =>
        ["steps", "ramps"].includes(String(path.at(-1))) && Array.isArray(items[index]) ? (
          <Knot key={index} path={at} />
        ) : (
          <Field key={index} schema={item} path={at} label={String(index + 1)} removable />
        ),
      )}
      {!isObject(value) && <Complaints path={path} shown={items.map((_, index) => index)} />}
      <div class="chips">
        <Add
          path={path}
          onClick={() => edit(path, [...items, items.at(-1) ?? starter(item, root, { model, plants })])}
        >
          row
        </Add>
      </div>
    </div>
  );
}

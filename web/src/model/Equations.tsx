// A model's equations of every kind, as mathematics. What cannot be read is shown as it was written.

import type { ComponentChildren, VNode } from "preact";
import { entries, type Found, get, isObject, type Json, keys } from "../lib/json";
import { Scroller } from "../ui/layout";
import { parseEquation, parseExpression, parseKey } from "./expression";
import { bracketed, declared, derivative, name, rangesOf, typeset } from "./typeset";
import { linearOf } from "./variables";

/** A matrix with more rows or columns than this is given by its letter. */
const LARGEST_MATRIX = 12;

function formula(model: Found, source: Found): VNode {
  const written = String(source ?? "");
  const expression = parseExpression(written, keys(get(model, "tables")));
  return expression ? typeset(expression) : <mtext>{written}</mtext>;
}

/** An entry is its expression, or an object that has it under one of these members. */
const sourceOf = (entry: Found, ...members: string[]): Found =>
  isObject(entry)
    ? members.map((member) => get(entry, member)).find((source) => source !== undefined)
    : entry;

function line(key: string, left: ComponentChildren, right: ComponentChildren, aside?: VNode): VNode {
  return (
    <math displaystyle>
      {left}
      <mo>=</mo>
      {right}
      {aside}
      {rangesOf(parseKey(key))}
    </math>
  );
}

const isDiscrete = (model: Found) => get(model, "period") !== undefined;
const next = (of: VNode) => <msup>{[of, <mo key="plus">+</mo>]}</msup>;

function changes(model: Found, section: string, mark: string): VNode[] {
  return entries(get(model, section)).flatMap(([key, entry]) => {
    const source = sourceOf(entry, "rate", "next");
    if (source === undefined && get(model, "linear") !== undefined) return [];
    const own = declared(parseKey(key));
    const rate = derivative(mark, /^[a-z]{2}/i.test(key) ? <mrow class="word">{own}</mrow> : own, "t");
    return line(key, isDiscrete(model) ? next(own) : rate, formula(model, source));
  });
}

function definitions(model: Found, section: string): VNode[] {
  return entries(get(model, section))
    .map(([key, entry]): [string, Found] => [key, sourceOf(entry, "expression")])
    .filter(([key, source]) => section !== "outputs" || source !== key)
    .map(([key, source]) => line(key, declared(parseKey(key)), formula(model, source)));
}

function transfers(model: Found): VNode[] {
  const lone = get(model, "transfer");
  if (typeof lone !== "string") return definitions(model, "transfer");
  const of = (signal: string) => (
    <mrow>{[name(signal), bracketed(name(isDiscrete(model) ? "z" : "s"))]}</mrow>
  );
  const namesInput = /\bu\b/.test(lone);
  return [line("y", namesInput ? name("y") : <mfrac>{[of("y"), of("u")]}</mfrac>, formula(model, lone))];
}

function matrix(model: Found, letter: string, rows: Json[][]): VNode {
  const width = rows[0]?.length ?? 0;
  if (Math.max(rows.length, width) > LARGEST_MATRIX)
    return <msub>{[name(letter), <mtext key="size">{`${rows.length}×${width}`}</mtext>]}</msub>;
  const cells = (row: Json[]) => row.map((item, column) => <mtd key={column}>{formula(model, item)}</mtd>);
  return bracketed(
    <mtable>
      {rows.map((row, index) => (
        <mtr key={index}>{cells(row)}</mtr>
      ))}
    </mtable>,
    "[]",
  );
}

function matrices(model: Found): VNode[] {
  const { matrices: given, states, inputs, outputs } = linearOf(model);
  if (given.A.length === 0) return [];
  const column = (letter: string, names: string[]) =>
    names.length === 1
      ? formula(model, names[0])
      : matrix(
          model,
          letter,
          names.map((each) => [each]),
        );
  const sum = (ofStates: "A" | "C", ofInputs: "B" | "D") =>
    [ofStates, ofInputs]
      .filter((letter) => given[letter].length > 0)
      .flatMap((letter, place) => [
        place > 0 && <mo>+</mo>,
        matrix(model, letter, given[letter]),
        letter === ofStates ? column("x", states) : column("u", inputs),
      ]);
  const change = isDiscrete(model)
    ? next(column("x", states))
    : [derivative("d", <mrow />, "t"), column("x", states)];
  return [
    line("", change, sum("A", "B")),
    ...(outputs.length ? [line("", column("y", outputs), sum("C", "D"))] : []),
  ];
}

function constraints(model: Found): VNode[] {
  return entries(get(model, "algebraic")).map(([key, entry]) => {
    const source = String(sourceOf(entry, "equation") ?? "");
    const [left, right] = parseEquation(source, keys(get(model, "tables")))?.map(typeset) ?? [];
    const unknown = (
      <mrow class="aside">{[<mtext key="for">for&nbsp;</mtext>, declared(parseKey(key))]}</mrow>
    );
    return left ? (
      line(key, left, right, unknown)
    ) : (
      <math>{[<mtext key="text">{source}</mtext>, unknown]}</math>
    );
  });
}

function events(model: Found): VNode[] {
  return entries(get(model, "events")).map(([key, event]) => (
    <math key={key} displaystyle>
      {declared(parseKey(key))}
      <mtext>:&ensp;when&ensp;</mtext>
      {formula(model, get(event, "when"))}
      {entries(get(event, "set")).flatMap(([state, value]) => [
        <mtext key={state}>,&ensp;</mtext>,
        declared(parseKey(state)),
        <mo key={`${state} becomes`}>←</mo>,
        formula(model, value),
        ...rangesOf(parseKey(state)),
      ])}
      {rangesOf(parseKey(key))}
    </math>
  ));
}

export function Equations({ model }: { model: Found }) {
  return (
    <Scroller>
      <div class="equations">
        {transfers(model)}
        {matrices(model)}
        {changes(model, "states", "d")}
        {changes(model, "fields", "∂")}
        {constraints(model)}
        {definitions(model, "terms")}
        {definitions(model, "outputs")}
        {events(model)}
      </div>
    </Scroller>
  );
}

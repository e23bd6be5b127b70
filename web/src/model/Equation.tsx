// Equations typeset by the browser's own MathML.

import type { VNode } from "preact";
import { BINDING, bindingOf, type Expression, parseExpression } from "./expression";

const GREEK = new Map(
  Object.entries({
    alpha: "α",
    beta: "β",
    gamma: "γ",
    delta: "δ",
    epsilon: "ε",
    zeta: "ζ",
    eta: "η",
    theta: "θ",
    kappa: "κ",
    lambda: "λ",
    mu: "μ",
    nu: "ν",
    xi: "ξ",
    pi: "π",
    rho: "ρ",
    sigma: "σ",
    tau: "τ",
    phi: "φ",
    psi: "ψ",
    omega: "ω",
  }),
);
const SIGNS: Record<string, string> = {
  "-": "−",
  "*": "·",
  "<=": "≤",
  ">=": "≥",
  "==": "=",
  "!=": "≠",
  and: "∧",
  or: "∨",
};

function name(spelling: string): VNode {
  const [, stem = spelling, index] = /^([A-Za-z]+)(?:_|(?=\d))(\w+)$/.exec(spelling) ?? [];
  const symbol = GREEK.get(stem) ?? stem;
  // A long stem is a word, and a word with its tail lowered reads badly.
  if (index === undefined || symbol.length > 3) return <mi>{GREEK.get(spelling) ?? spelling}</mi>;
  return (
    <msub>
      <mi>{symbol}</mi>
      <mn>{index.replaceAll("_", ",")}</mn>
    </msub>
  );
}

function bracketed(inside: VNode | VNode[]): VNode {
  return (
    <mrow>
      <mo>(</mo>
      {inside}
      <mo>)</mo>
    </mrow>
  );
}

function binding(expression: Expression): number {
  if (expression.kind === "negate" || expression.kind === "sum") return BINDING.sum;
  if (expression.kind === "not") return BINDING.not;
  if (expression.kind !== "binary") return BINDING.atom;
  return expression.operator === "/" ? BINDING.sign : bindingOf(expression.operator);
}

function atLeast(needed: number, expression: Expression): VNode {
  return binding(expression) < needed ? bracketed(typeset(expression)) : typeset(expression);
}

function binary(operator: string, left: Expression, right: Expression): VNode {
  if (operator === "/") return <mfrac>{[typeset(left), typeset(right)]}</mfrac>;
  if (operator === "^") return <msup>{[atLeast(BINDING.atom, left), typeset(right)]}</msup>;
  const own = bindingOf(operator);
  return (
    <mrow>
      {left.kind === "negate" ? typeset(left) : atLeast(own, left)}
      <mo>{SIGNS[operator] ?? operator}</mo>
      {atLeast(operator === "*" ? own : own + 1, right)}
    </mrow>
  );
}

function derivative(mark: string, of: VNode, by: string): VNode {
  return (
    <mfrac>
      <mrow>{[<mi key="d">{mark}</mi>, of]}</mrow>
      <mrow>{[<mi key="d">{mark}</mi>, name(by)]}</mrow>
    </mfrac>
  );
}

function separated(parts: Expression[]): VNode[] {
  return parts.flatMap((part, index) => [...(index ? [<mo key={index}>,</mo>] : []), typeset(part)]);
}

function call(callee: string, operands: Expression[]): VNode {
  const [first] = operands;
  if (callee === "sqrt" && first) return <msqrt>{typeset(first)}</msqrt>;
  if (callee === "dz" && first) return derivative("∂", atLeast(BINDING.atom, first), "z");
  return (
    <mrow>
      <mi>{callee}</mi>
      {bracketed(separated(operands))}
    </mrow>
  );
}

function typeset(expression: Expression): VNode {
  switch (expression.kind) {
    case "number":
      return <mn>{expression.text}</mn>;
    case "name":
      return name(expression.name);
    case "negate":
      return (
        <mrow>
          <mo>−</mo>
          {atLeast(BINDING.product, expression.operand)}
        </mrow>
      );
    case "not":
      return (
        <mrow>
          <mo>¬</mo>
          {atLeast(BINDING.atom, expression.operand)}
        </mrow>
      );
    case "element":
      return (
        <msub>{[name(expression.name), <mrow key="indices">{separated(expression.indices)}</mrow>]}</msub>
      );
    case "sum":
      return (
        <mrow>
          <munderover>
            <mo>∑</mo>
            {binary("==", { kind: "name", name: expression.index }, expression.first)}
            {typeset(expression.last)}
          </munderover>
          {atLeast(BINDING.product, expression.term)}
        </mrow>
      );
    case "binary":
      return binary(expression.operator, expression.left, expression.right);
    case "call":
      return call(expression.name, expression.operands);
  }
}

/** `of = source`, or with `mark` the time derivative of `of`. */
export function Equation({ of, source, mark }: { of: string; source: string; mark?: "d" | "∂" }) {
  const expression = parseExpression(source);
  return (
    <math displaystyle>
      {mark
        ? derivative(mark, /^[a-z]{2}/i.test(of) ? <mrow class="word">{name(of)}</mrow> : name(of), "t")
        : name(of)}
      <mo>=</mo>
      {expression ? typeset(expression) : <mtext>{source}</mtext>}
    </math>
  );
}

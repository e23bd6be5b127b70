// The model language's expressions, read again in the browser to typeset equations and to move diagrams.
// The server is the judge of what is valid: what cannot be read here is shown as plain text.

export type Expression =
  | { kind: "number"; text: string }
  | { kind: "name"; name: string }
  | { kind: "negate"; operand: Expression }
  | { kind: "binary"; operator: string; left: Expression; right: Expression }
  | { kind: "call"; name: string; operands: Expression[] };

const TOKEN = /(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|[\p{L}_][\p{L}\d_]*|\*\*|[<>=!]=|\S/gu;
const COMPARISONS = ["<", "<=", ">", ">=", "==", "!="];
export const BINDING = { comparison: 1, sum: 2, product: 3, sign: 4, power: 5, atom: 6 };

export function bindingOf(operator: string): number {
  if (operator === "^") return BINDING.power;
  if (operator === "*" || operator === "/") return BINDING.product;
  if (operator === "+" || operator === "-") return BINDING.sum;
  return COMPARISONS.includes(operator) ? BINDING.comparison : 0;
}

export function parseExpression(source: string): Expression | null {
  const tokens = (source.match(TOKEN) ?? []).map((token) => (token === "**" ? "^" : token));
  let next = 0;
  const take = (token: string) => tokens[next] === token && ++next > 0;
  const closed = <T>(inside: T): T => {
    if (!take(")")) throw new SyntaxError("unclosed bracket");
    return inside;
  };
  function operand(): Expression {
    if (take("-")) return { kind: "negate", operand: above(BINDING.product) };
    if (take("+")) return above(BINDING.product);
    if (take("(")) return closed(above(0));
    const token = tokens[next++] ?? "";
    if (/^\.?\d/.test(token)) return { kind: "number", text: token };
    if (!/^[\p{L}_]/u.test(token)) throw new SyntaxError("no operand");
    if (!take("(")) return { kind: "name", name: token };
    const operands = [above(0)];
    while (take(",")) operands.push(above(0));
    return closed({ kind: "call", name: token, operands });
  }
  function above(binding: number): Expression {
    let left = operand();
    while (bindingOf(tokens[next] ?? "") > binding) {
      const operator = tokens[next++] ?? "";
      const right = above(operator === "^" ? BINDING.sign : bindingOf(operator));
      left = { kind: "binary", operator, left, right };
    }
    return left;
  }
  try {
    const whole = above(0);
    return next === tokens.length ? whole : null;
  } catch {
    return null;
  }
}

type Operation = (...operands: number[]) => number;

const SMOOTH_ROOT_WIDTH = 1e-4;
const PLAIN = [
  "exp",
  "log",
  "log10",
  "sin",
  "cos",
  "tan",
  "atan",
  "tanh",
  "abs",
  "sign",
  "min",
  "max",
] as const;

const OPERATIONS = new Map<string, Operation>([
  ...PLAIN.map((name): [string, Operation] => [name, Math[name]]),
  ["sqrt", (x) => Math.sqrt(Math.max(x, 0))],
  ["ssqrt", (x) => x / (x * x + SMOOTH_ROOT_WIDTH ** 2) ** 0.25],
  ["if", (condition, yes, no) => (condition ? yes : no)],
  ["+", (a, b) => a + b],
  ["-", (a, b) => a - b],
  ["*", (a, b) => a * b],
  ["/", (a, b) => a / b],
  ["^", (a, b) => a ** b],
  ["<", (a, b) => Number(a < b)],
  ["<=", (a, b) => Number(a <= b)],
  [">", (a, b) => Number(a > b)],
  [">=", (a, b) => Number(a >= b)],
  ["==", (a, b) => Number(a === b)],
  ["!=", (a, b) => Number(a !== b)],
]);

export interface Scope {
  value(name: string): number;
  table(name: string, x: number): number;
}

/** NaN for what cannot be worked out here. */
export function evaluate(expression: Expression | null, scope: Scope): number {
  switch (expression?.kind) {
    case "number":
      return Number(expression.text);
    case "name":
      return expression.name === "pi" ? Math.PI : scope.value(expression.name);
    case "negate":
      return -evaluate(expression.operand, scope);
    case "binary": {
      const [left, right] = [evaluate(expression.left, scope), evaluate(expression.right, scope)];
      return OPERATIONS.get(expression.operator)?.(left, right) ?? Number.NaN;
    }
    case "call": {
      const operands = expression.operands.map((operand) => evaluate(operand, scope));
      const known = OPERATIONS.get(expression.name);
      return known ? known(...operands) : scope.table(expression.name, operands[0] ?? Number.NaN);
    }
    default:
      return Number.NaN;
  }
}

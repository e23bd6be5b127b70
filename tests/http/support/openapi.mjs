// Reads the server's OpenAPI document, and holds real answers against it.

import assert from "node:assert/strict";

/** Every operation, with its `method` and `path`. */
export const operationsOf = (document) =>
  Object.entries(document.paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({
      ...operation,
      path,
      method: method.toUpperCase(),
    })),
  );

export const follow = (document, reference) =>
  reference
    .split("/")
    .slice(1)
    .reduce((value, key) => value?.[key], document);

function hasType(value, type) {
  if (type === "integer") return Number.isInteger(value);
  return type === (value === null ? "null" : Array.isArray(value) ? "array" : typeof value);
}

/** The places where `value` breaks `schema`. It knows the keywords that give a value its shape. */
export function mismatches(document, schema, value, place = "") {
  if (typeof schema === "boolean") return schema ? [] : [`${place}: not allowed`];
  const check = (part, member = value, at = place) => mismatches(document, part, member, at);
  const found = [...(schema.allOf ?? []), ...(schema.$ref ? [follow(document, schema.$ref)] : [])].flatMap(
    (part) => check(part),
  );
  const choices = schema.anyOf ?? schema.oneOf;
  if (choices?.every((part) => check(part).length)) found.push(`${place}: fits no choice`);
  if (schema.type && ![schema.type].flat().some((type) => hasType(value, type))) found.push(`${place}: type`);
  const allowed = "const" in schema ? [schema.const] : schema.enum;
  if (allowed && !allowed.includes(value)) found.push(`${place}: ${value} is not listed`);
  if (hasType(value, "array")) {
    found.push(...value.flatMap((item, i) => check(schema.items ?? true, item, `${place}/${i}`)));
  }
  if (hasType(value, "object")) {
    found.push(
      ...(schema.required ?? []).filter((key) => !(key in value)).map((key) => `${place}/${key}: missing`),
    );
    for (const [key, member] of Object.entries(value)) {
      found.push(
        ...check(schema.properties?.[key] ?? schema.additionalProperties ?? true, member, `${place}/${key}`),
      );
    }
  }
  return found;
}

export function assertDocumented(document, operation, answer) {
  const what = `${operation.method} ${operation.path} ${answer.status}`;
  const listed = operation.responses[answer.status] ?? operation.responses[`${String(answer.status)[0]}XX`];
  assert.ok(listed, `${what} is not documented`);
  const { content } = listed.$ref ? follow(document, listed.$ref) : listed;
  if (!content) return assert.equal(answer.text, "", what);
  const media = content[answer.headers["content-type"].split(";")[0]];
  assert.ok(media, `${what}: ${answer.headers["content-type"]} is not documented`);
  assert.deepEqual(mismatches(document, media.schema ?? true, answer.body), [], what);
}

// A client of the API. It is built on node:http, since fetch() will not send a Host header of our choosing.

import assert from "node:assert/strict";
import http from "node:http";
import https from "node:https";

export class Client {
  /** `server` is anything with a `url`, which is read at each request. */
  constructor(server, token) {
    this.server = server ?? this;
    this.token = token;
    this.agents = server?.agents ?? {};
  }

  /** The same server, as the holder of a token. */
  as(token) {
    return new Client(this.server, token);
  }

  close() {
    for (const agent of Object.values(this.agents)) agent.destroy();
  }

  /** Resolves with the unread answer. A body that is not text or bytes is sent as JSON. */
  open(method, path, body, headers = {}) {
    const { protocol, hostname, port } = new URL(this.server.url);
    const transport = protocol === "https:" ? https : http;
    this.agents[protocol] ??= new transport.Agent({ keepAlive: true, ca: this.server.certificate });
    const raw = body === undefined || typeof body === "string" || body instanceof Uint8Array;
    const authorization = this.token && { authorization: `Bearer ${this.token}` };
    const options = { method, host: hostname, port, path, agent: this.agents[protocol] };
    return new Promise((resolve, reject) => {
      const request = transport.request({ ...options, headers: { ...authorization, ...headers } }, resolve);
      request.on("error", reject).end(raw ? body : JSON.stringify(body));
    });
  }

  /** Resolves with {status, headers, bytes, text, body}, where `body` is the parsed JSON if it is that. */
  async request(method, path, body, headers) {
    const answer = await this.open(method, path, body, headers);
    const bytes = await new Promise((resolve, reject) => {
      const pieces = [];
      answer.on("data", (piece) => pieces.push(piece));
      answer.on("end", () => resolve(Buffer.concat(pieces))).on("error", reject);
    });
    const text = bytes.toString();
    const json = text && /json/.test(answer.headers["content-type"]);
    return {
      status: answer.statusCode,
      headers: answer.headers,
      bytes,
      text,
      body: json ? JSON.parse(text) : text,
    };
  }

  get(path, headers) {
    return this.request("GET", path, undefined, headers);
  }

  post(path, body, headers) {
    return this.request("POST", path, body, headers);
  }

  patch(path, body) {
    return this.request("PATCH", path, body);
  }

  delete(path) {
    return this.request("DELETE", path);
  }

  /** The body of a GET that has to succeed. */
  async read(path) {
    const { status, body, text } = await this.get(path);
    assert.equal(status, 200, `${path}: ${text.slice(0, 500)}`);
    return body;
  }

  /** Queues a definition, and returns the experiment. */
  async submit(definition, query = "") {
    const { status, body, text } = await this.post(`/v1/experiments${query}`, definition);
    assert.equal(status, 201, text);
    return body;
  }

  /** Runs a definition that has to succeed, and returns the experiment. */
  async run(definition) {
    const experiment = await this.submit(definition, "?wait=300");
    assert.equal(experiment.status, "succeeded", JSON.stringify(experiment.error));
    return experiment;
  }

  experiment(id) {
    return this.read(`/v1/experiments/${id}`);
  }

  /** Waits for an experiment to end, in whatever way. */
  ended(id) {
    return this.read(`/v1/experiments/${id}?wait=300`);
  }

  series(id, query = "") {
    return this.read(`/v1/experiments/${id}/series${query}`);
  }

  /** The value of one line of /metrics, such as "looplab_workers". */
  async metric(name) {
    const line = (await this.read("/metrics")).split("\n").find((text) => text.startsWith(`${name} `));
    return Number(line?.slice(name.length));
  }

  /** Yields each {event, data, id} of an experiment's stream. Leaving the loop hangs up. */
  async *events(id, query = "", headers = {}) {
    const answer = await this.open("GET", `/v1/experiments/${id}/events${query}`, undefined, headers);
    assert.equal(answer.statusCode, 200);
    assert.equal(answer.headers["content-type"], "text/event-stream");
    let pending = "";
    for await (const piece of answer.setEncoding("utf8")) {
      const messages = (pending + piece).split("\n\n");
      pending = messages.pop();
      for (const message of messages) {
        const fields = Object.fromEntries(message.split("\n").map((line) => line.split(/: (.*)/s, 2)));
        if (fields.event) yield { ...fields, data: JSON.parse(fields.data) };
      }
    }
  }
}

export async function collect(events) {
  const all = [];
  for await (const event of events) all.push(event);
  return all;
}

/** Checks that an answer is a problem document with this status and code, and returns the document. */
export function assertProblem(answer, status, code, detail) {
  assert.equal(answer.status, status, answer.text);
  assert.equal(answer.headers["content-type"], "application/problem+json");
  assert.deepEqual([answer.body.status, answer.body.code], [status, code]);
  if (detail) assert.match(answer.body.detail, detail);
  return answer.body;
}

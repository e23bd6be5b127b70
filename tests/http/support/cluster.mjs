// A real nats-server on loopback, workers that join through it, and a proxy that loses messages on the way.

import assert from "node:assert/strict";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import net from "node:net";
import { join } from "node:path";
import { atEnd, childrenOf, launch, program, root, temporaryFolder, until } from "./server.mjs";

class Process {
  run(command, args, env) {
    const child = launch(command, args, env);
    Object.assign(this, { child, pid: child.pid, log: "" });
    child.stderr.on("data", (text) => {
      this.log = this.log.slice(-1e6) + text;
    });
    this.exited = once(child, "close").then(([code, signal]) => code ?? signal);
  }

  says(pattern) {
    return until(() => {
      const match = pattern.exec(this.log);
      assert.ok(match || this.child.stderr.readable, `it ended without saying ${pattern}: ${this.log}`);
      return match;
    });
  }

  /** Sends a signal and returns the exit code, or the signal's name. */
  async stop(signal = "SIGTERM") {
    this.child.kill(signal);
    this.child.kill("SIGCONT");
    const ending = await this.exited;
    assert.doesNotMatch(this.log, /Sanitizer|runtime error/);
    return ending;
  }
}

class Broker extends Process {
  folder = temporaryFolder();

  /** Starts it, or starts it again on the same port. `settings` are lines of its configuration file. */
  async start(settings = this.settings, jetstream = true) {
    const file = join(this.folder, "nats.conf");
    this.settings = settings;
    writeFileSync(file, settings);
    const flags = ["-c", file, "-a", "127.0.0.1", "-p", this.port ?? "-1"];
    this.run(join(root, "build/nats-server"), jetstream ? [...flags, "-js", "-sd", this.folder] : flags);
    [, this.port] = await this.says(/client connections on 127\.0\.0\.1:(\d+)[\s\S]*Server is ready/);
    this.url = `nats://127.0.0.1:${this.port}`;
    return this;
  }

  /** Asks in NATS's own protocol, and returns the JSON answer. */
  async ask(subject, text = "") {
    const socket = net.connect(this.port, "127.0.0.1").setEncoding("utf8");
    const request = `PUB ${subject} answer ${Buffer.byteLength(text)}\r\n${text}\r\n`;
    socket.write(`CONNECT {"verbose":false}\r\nSUB answer 1\r\n${request}`);
    let heard = "";
    for await (const piece of socket) {
      heard += piece;
      const answer = /MSG answer .*\r\n(.*)\r\n/.exec(heard);
      if (answer) return JSON.parse(answer[1]);
    }
  }
}

export const startBroker = (settings = "", jetstream = true) => new Broker().start(settings, jetstream);

class Worker extends Process {
  async joined() {
    await this.says(/event=joined/);
    return this;
  }

  /** The ids of the processes that run its jobs. */
  processes() {
    return childrenOf(this.pid);
  }
}

/** `options` are flags without their dashes, and perhaps `env` and another `binary`. */
export function startWorker({ env, binary = program, ...flags }) {
  const args = Object.entries({ workers: 1, ...flags }).map(([name, value]) => `--${name}=${value}`);
  const worker = new Worker();
  worker.run(binary, ["worker", ...args], env);
  return worker;
}

/** Passes NATS's protocol on, but for the messages for which `lose(subject, size)` is true. */
function forward(from, to, lose) {
  let pending = Buffer.alloc(0);
  from.on("data", (piece) => {
    pending = Buffer.concat([pending, piece]);
    for (let lineEnd = pending.indexOf("\r\n"); lineEnd >= 0; lineEnd = pending.indexOf("\r\n")) {
      const words = pending.toString("latin1", 0, lineEnd).trim().split(" ");
      const size = /^H?(PUB|MSG)$/.test(words[0]) ? Number(words.at(-1)) : undefined;
      const end = lineEnd + 2 + (size === undefined ? 0 : size + 2);
      if (pending.length < end) break;
      if (size === undefined || !lose(words[1], size)) to.write(pending.subarray(0, end));
      pending = pending.subarray(end);
    }
  });
  from.on("error", () => {}).on("close", () => to.destroy());
}

/** Returns the URL of a way to `broker` that loses messages, in either direction. */
export async function lossyWay(test, broker, lose) {
  const proxy = net.createServer({ noDelay: true }, (client) => {
    const upstream = net.connect({ port: broker.port, host: "127.0.0.1", noDelay: true });
    forward(client, upstream, lose);
    forward(upstream, client, lose);
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  atEnd(test, async () => void proxy.close());
  return `nats://127.0.0.1:${proxy.address().port}`;
}

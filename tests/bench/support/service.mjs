// What the benchmarks of the server share: timing, a process's resources, and a client that costs little.

import { readdirSync, readFileSync } from "node:fs";
import { connect } from "node:net";

/** Returns the seconds that `work` took. */
export async function timed(work) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

export const quantile = (values, share) =>
  Float64Array.from(values).sort()[Math.min(values.length - 1, Math.floor(share * values.length))];

export async function medianSeconds(count, work) {
  const times = [];
  for (let i = 0; i < count; i++) times.push(await timed(work));
  return quantile(times, 0.5);
}

/** Resident and peak memory in MB, open descriptors, and CPU seconds. */
export function resourcesOf(pid) {
  const status = readFileSync(`/proc/${pid}/status`, "utf8");
  const megabytes = (key) => (Number(new RegExp(`${key}:\\s*(\\d+)`).exec(status)[1]) * 1024) / 1e6;
  const [user, system] = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ").slice(11, 13);
  return {
    memory: megabytes("VmRSS"),
    peak: megabytes("VmHWM"),
    descriptors: readdirSync(`/proc/${pid}/fd`).length,
    cpu: (Number(user) + Number(system)) / 100,
  };
}

export function report(what, figure, target) {
  console.log(`${what.padEnd(58)} ${figure.padEnd(22)}${target ? `target: ${target}` : ""}`.trimEnd());
}

/** One kept-alive connection, for answers that state their length. On two cores node:http would take more of
 * the machine than the server does. */
export function leanConnection(url) {
  const socket = connect(new URL(url).port, "127.0.0.1").setNoDelay().setEncoding("latin1");
  let received = "";
  let waiting;
  socket.on("data", (piece) => {
    received += piece;
    const start = received.indexOf("\r\n\r\n") + 4;
    if (start < 4 || received.length < start + Number(/content-length: (\d+)/i.exec(received)?.[1] ?? 0))
      return;
    const answer = { status: Number(received.slice(9, 12)), text: received.slice(start) };
    received = "";
    waiting(answer);
  });
  return {
    ask(method, path, body = "") {
      socket.write(
        `${method} ${path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: ${body.length}\r\n\r\n${body}`,
      );
      return new Promise((resolve) => {
        waiting = resolve;
      });
    },
    close: () => socket.destroy(),
  };
}

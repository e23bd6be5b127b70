// One PID in the three forms that controllers take, with units.

import { formatNumber, formatUnit, NOTHING } from "../lib/format";
import { type Found, get, number, text } from "../lib/json";
import { unitOf } from "../model/model";
import { Table } from "../ui/layout";
import type { Subject } from "./subject";

export type Gain = "kp" | "ki" | "kd";

/** A variable without a unit stands for its own. */
export function unitsOf({ model, timeUnit }: Subject, loop: Found): Record<Gain, string> {
  const unit = (name: Found) =>
    formatUnit(unitOf(model, text(name)) || text(get(model, "transfer", text(name), "unit")) || text(name));
  const [moved, held] = [unit(get(loop, "input") ?? get(loop, "setpoint_of")), unit(get(loop, "output"))];
  return {
    kp: `${moved} per ${held}`,
    ki: `${moved} per ${held}·${timeUnit}`,
    kd: `${moved}·${timeUnit} per ${held}`,
  };
}

export function Gains({ subject, loop }: { subject: Subject; loop: Found }) {
  const [kp = 0, ki = 0, kd = 0] = ["kp", "ki", "kd"].map((key) => number(get(loop, key)));
  const [ti, td] = [ki ? kp / ki : Number.POSITIVE_INFINITY, kd / kp];
  // kp (1 + 1/(ti s) + td s) has real zeros, and so a series form, only if ti >= 4 td.
  const share = (1 + Math.sqrt(1 - (4 * td) / ti)) / 2;
  const units = unitsOf(subject, loop);
  const shown = (name: string, value: number, unit: string) =>
    Number.isFinite(value) ? `${name} = ${formatNumber(value)} ${unit}` : NOTHING;
  const timed = (gain: number, integral: number, derivative: number) =>
    kp && Number.isFinite(gain)
      ? [
          shown("Kc", gain, units.kp),
          shown("Ti", integral, subject.timeUnit),
          shown("Td", derivative, subject.timeUnit),
        ]
      : [kp ? "None, because Ti < 4 Td" : "None, because kp is 0", NOTHING, NOTHING];
  return (
    <Table
      label="Gains"
      kind="words"
      head={["Form", "Proportional", "Integral", "Derivative", "Law"]}
      rows={[
        ["Ideal", ...timed(kp, ti, td), "Kc (1 + 1/(Ti s) + Td s)"],
        [
          "Parallel",
          shown("kp", kp, units.kp),
          shown("ki", ki, units.ki),
          shown("kd", kd, units.kd),
          "kp + ki/s + kd s",
        ],
        ["Series", ...timed(kp * share, ti * share, td / share), "Kc (1 + 1/(Ti s)) (1 + Td s)"],
      ]}
    />
  );
}

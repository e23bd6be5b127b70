// The sliders of a controller, and the sizes of its tests.

import { get, type JsonObject, number } from "../lib/json";
import { unitOf } from "../model/model";
import { Button, Choice } from "../ui/controls";
import { Amount, Box, Dial } from "./fields";
import { type Gain, unitsOf } from "./Gains";
import type { Subject } from "./subject";
import { type Opening, pairingOf, type Setting, type Trial } from "./trial";

interface ControlsProps {
  subject: Subject;
  opening: Opening;
  setting: Setting;
  /** The newest trial that the engine has answered. */
  trial?: Trial;
  onChange(changes: Partial<Setting>): void;
}

const GAINS: Gain[] = ["kp", "ki", "kd"];

function PidDials({ subject, opening, setting, trial, onChange }: ControlsProps) {
  const { loops, chosen } = setting;
  const loop = loops[chosen] ?? {};
  const isTuned = loop.kp === undefined;
  const inForce = isTuned ? { ...opening.loops[chosen], ...trial?.loops[chosen] } : loop;
  const gain = (key: Gain) => number(inForce[key]) ?? 0;
  const replace = (next: JsonObject) =>
    onChange({ loops: loops.map((old, k) => (k === chosen ? next : old)) });
  const setGain = (key: Gain, value: number) => {
    // The three actions must pull the same way.
    const signed = GAINS.map((other) => [
      other,
      value ? Math.sign(value) * Math.abs(gain(other)) : gain(other),
    ]);
    replace({ ...pairingOf(loop), ...Object.fromEntries(signed), [key]: value });
  };
  const first = (key: Gain) => Math.abs(number(get(opening.loops, chosen, key)) ?? 0);
  const kp = first("kp") || first("ki") / opening.frequency;
  const sign = Math.sign(gain("kp") || gain("ki") || (number(get(opening.loops, chosen, "kp")) ?? 0)) || 1;
  const middles = {
    kp,
    ki: first("ki") || (kp * opening.frequency) / 10,
    kd: first("kd") || kp / opening.frequency / 10,
  };
  const units = unitsOf(subject, loop);
  const tunedFor = isTuned
    ? number(get(trial?.analysis, "design", "loops", chosen, "response_time"))
    : undefined;
  return (
    <>
      <Dial
        label="Response time"
        unit={subject.timeUnit}
        value={number(loop.response_time) ?? tunedFor}
        middle={0.5 / opening.frequency}
        placeholder={isTuned ? "automatic" : "by hand"}
        onChange={(time) => replace({ ...pairingOf(loop), ...(time ? { response_time: time } : {}) })}
      />
      {GAINS.map((key) => (
        <Dial
          key={key}
          label={key}
          unit={units[key]}
          value={gain(key)}
          middle={sign * middles[key]}
          placeholder="0"
          signed
          onChange={(value) => setGain(key, value)}
        />
      ))}
      <Dial
        label="Set-point weight"
        value={number(loop.setpoint_weight) ?? 1}
        middle={0.5}
        linear
        signed
        onChange={(weight) => replace({ ...loop, setpoint_weight: weight })}
      />
      <Button onClick={() => replace(pairingOf(loop))}>Tune it for me</Button>
    </>
  );
}

export function Controls(props: ControlsProps) {
  const { subject, setting, trial, onChange } = props;
  const { compensator } = setting;
  const setTransfer = (transfer: string) => {
    if (transfer) onChange({ compensator: { gain: 1, ...compensator, transfer } });
    return transfer !== "";
  };
  return (
    <>
      {setting.loops.length === 1 && (
        <Choice
          label="Type"
          value={compensator ? "transfer" : "pid"}
          options={[
            ["pid", "PID"],
            ["transfer", "Gain times C(s)"],
          ]}
          onChange={(kind) =>
            onChange({ compensator: kind === "pid" ? undefined : { transfer: "1", gain: 1 } })
          }
        />
      )}
      {compensator ? (
        <>
          <div class="amount formula">
            <span>C(s)</span>
            <Box label="C(s)" value={compensator.transfer} onEnter={setTransfer} />
          </div>
          <Dial
            label="Gain"
            value={compensator.gain}
            middle={1}
            signed
            onChange={(gain) => onChange({ compensator: { ...compensator, gain } })}
          />
        </>
      ) : (
        <PidDials {...props} />
      )}
      <h3>Tests</h3>
      <Amount
        label="Sample time"
        unit={subject.timeUnit}
        value={setting.step}
        placeholder="continuous"
        onChange={(step) => onChange({ step: step || number(get(subject.model, "period")) })}
      />
      <Amount
        label="Duration"
        unit={subject.timeUnit}
        value={setting.duration}
        onChange={(duration) => onChange({ duration })}
      />
      <Amount
        label="Set-point step"
        unit={trial?.setpoint.units[trial.output]}
        value={setting.setpointStep}
        signed
        onChange={(setpointStep) => onChange({ setpointStep })}
      />
      <Amount
        label="Load step"
        unit={unitOf(subject.model, trial?.input ?? "")}
        value={setting.loadStep}
        signed
        onChange={(loadStep) => onChange({ loadStep })}
      />
    </>
  );
}

// One loop under the sliders: its plots and margins, which follow them as fast as the engine answers.

import { useEffect, useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import { type ApiError, asError } from "../api/client";
import { useAction, useLoad } from "../api/hooks";
import { startRun } from "../api/runs";
import { formatNumber, formatValue, NOTHING, sentence, withUnit } from "../lib/format";
import { useSettled } from "../lib/hooks";
import { get, number } from "../lib/json";
import { link } from "../lib/router";
import { Chart } from "../plot/Chart";
import { Figure } from "../plot/Figure";
import { LoopTable } from "../results/Linear";
import { formatRoots } from "../results/parts";
import { Button } from "../ui/controls";
import { Fold, Panel, Table } from "../ui/layout";
import { Failure, Note } from "../ui/states";
import { Controls } from "./Controls";
import { Gains } from "./Gains";
import { plotsOf } from "./plots";
import type { Subject } from "./subject";
import { FINE_LOCUS, type Opening, quickLocus, runTrial, type Setting, type Trial } from "./trial";

/** After this long without a move, the root locus is refined and the URL is rewritten. */
const STILL_MS = 400;

interface Answer {
  /** The newest that worked. */
  trial?: Trial;
  error?: ApiError;
  answered?: Setting;
  /** Its root locus has few points. */
  isRough?: boolean;
}

/** One trial is under way at a time, and the next is of wherever the sliders are by then. */
function useTrial(subject: Subject, setting: Setting): Answer {
  const last = useRef<Answer>({});
  const { data = last.current, reload } = useLoad("trial", async (signal) => {
    const { trial, answered } = last.current;
    const points = answered === setting ? FINE_LOCUS : quickLocus(trial);
    last.current = await runTrial(subject, setting, points, signal).then(
      (next) => ({ trial: next, answered: setting, isRough: points < FINE_LOCUS }),
      // A loop that is too large for a fine locus keeps its rough one.
      (thrown) => ({
        trial,
        answered: setting,
        error: trial?.setting === setting ? undefined : asError(thrown),
      }),
    );
    return last.current;
  });
  const asked = useRef(setting);
  useLayoutEffect(() => {
    if (asked.current !== setting) reload();
    asked.current = setting;
  }, [setting, reload]);
  useEffect(() => {
    if (!data.isRough || data.answered !== setting) return;
    const timer = setTimeout(reload, STILL_MS);
    return () => clearTimeout(timer);
  }, [data, setting, reload]);
  return data;
}

function summaryOf({ analysis, loop, setpoint, output }: Trial): string[] {
  const isStable = get(analysis, "closed_loop", "stable") === true;
  const value = (key: string) => number(get(loop, key));
  const margin = (key: string) => (isStable && value(key) === undefined ? "∞" : formatNumber(value(key)));
  const ratio = value("gain_margin");
  const step = isStable ? get(setpoint.result, "metrics", output, "steps", 0) : undefined;
  return [
    formatValue(isStable),
    margin("gain_margin") + (ratio ? ` (${formatNumber(20 * Math.log10(ratio), 3)} dB)` : ""),
    value("gain_margin_down") ? formatNumber(value("gain_margin_down")) : NOTHING,
    margin("phase_margin"),
    margin("delay_margin"),
    formatNumber(value("sensitivity_peak")),
    formatNumber(number(get(step, "overshoot")), 3),
    formatNumber(number(get(step, "settling_time")), 3),
  ];
}

function Outcome({ subject, trial, baseline }: { subject: Subject; trial: Trial; baseline?: Trial }) {
  const { timeUnit } = subject;
  const plots = plotsOf(trial, baseline, timeUnit);
  const chart = (name: string, group: string, height: number, stacked = false) => {
    const plot = plots[name];
    return plot && <Chart plot={plot} group={group} height={height} stacked={stacked} />;
  };
  const plane = (name: string) => plots[name] && <Figure plot={plots[name]} height={260} />;
  const head = [
    "Tuning",
    "Stable",
    "Gain margin",
    "Lower gain margin",
    "Phase margin (°)",
    withUnit("Delay margin", timeUnit),
    "Sensitivity peak",
    "Overshoot (%)",
    withUnit("Settling", timeUnit),
  ];
  const rows = [["Now", ...summaryOf(trial)], ...(baseline ? [["Baseline", ...summaryOf(baseline)]] : [])];
  return (
    <>
      <Table label="Margins" head={head} rows={rows} />
      <div class="tuner-plots">
        <div class="charts">
          {chart("setpoint", "setpoint", 160, true)}
          {chart("effort", "setpoint", 120)}
        </div>
        <div class="charts">
          {chart("load", "load", 160, true)}
          {chart("counter", "load", 120)}
        </div>
        <div class="charts">
          {chart("magnitude", "bode", 115, true)}
          {chart("phase", "bode", 115)}
        </div>
        {plane("nyquist")}
        {plane("locus")}
      </div>
      {!trial.setting.compensator && <Gains subject={subject} loop={trial.loops[trial.setting.chosen]} />}
      <Fold title="Every loop, and the closed-loop poles">
        <LoopTable label="Loops" loops={[get(trial.analysis, "loops")].flat()} />
        {formatRoots(get(trial.analysis, "closed_loop", "poles"))}
      </Fold>
    </>
  );
}

interface BenchProps {
  subject: Subject;
  opening: Opening;
  /** Is told of each trial once the sliders have stood still. */
  onSettled(trial: Trial): void;
}

export function Bench({ subject, opening, onSettled }: BenchProps) {
  const [setting, setSetting] = useState(opening.setting);
  const [baseline, setBaseline] = useState<Trial>();
  const { trial, error, answered } = useTrial(subject, setting);
  const action = useAction();
  const settled = useSettled(trial, STILL_MS);
  useEffect(() => settled && onSettled(settled), [settled]);
  const outcome = useMemo(
    () => trial && <Outcome subject={subject} trial={trial} baseline={baseline} />,
    [subject, trial, baseline],
  );
  const isCurrent = trial?.setting === setting;
  const named = { name: `Tuned loop on ${subject.title}`.slice(0, 200), ...trial?.definition };
  const actions = (
    <>
      {baseline && <Button onClick={() => setBaseline(undefined)}>Unpin</Button>}
      <Button disabled={!trial} onClick={() => setBaseline(trial)}>
        Pin as baseline
      </Button>
      <a class="button" href={link(["compose"], { definition: JSON.stringify(named) })}>
        Open in Compose
      </a>
      <Button
        kind="primary"
        disabled={!isCurrent || action.busy}
        onClick={() => action.run(() => startRun(named))}
      >
        Save as a run
      </Button>
    </>
  );
  return (
    <div class="tuner" aria-busy={answered !== setting}>
      <Panel title="Controller">
        <Controls
          subject={subject}
          opening={opening}
          setting={setting}
          trial={trial}
          onChange={(changes) => setSetting((old) => ({ ...old, ...changes }))}
        />
        <Failure error={error ?? action.error} />
        {opening.refusal && setting === opening.setting && (
          <Note tone="warning">It starts with kp = 1. {sentence(opening.refusal)}</Note>
        )}
        {!error &&
          trial?.notices.map(({ code, message }) => (
            <Note key={code} tone="warning">
              {sentence(message)}
            </Note>
          ))}
      </Panel>
      <Panel title={trial?.setting.step ? "Sampled loop" : "Continuous loop"} actions={trial && actions}>
        {error && trial && <p class="hint">These results are of the last setting that worked.</p>}
        {outcome}
      </Panel>
    </div>
  );
}

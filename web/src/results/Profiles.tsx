// A distributed plant's fields over space and time: a heat map, and the profile at a chosen instant.

import { useMemo, useState } from "preact/hooks";
import { url } from "../api/client";
import { useGrowing } from "../api/runs";
import type { Run } from "../api/types";
import { formatNumber, formatUnit, withUnit } from "../lib/format";
import { get, type JsonObject, keys, matrix, numbers, text } from "../lib/json";
import { descriptionOf } from "../model/model";
import { Figure } from "../plot/Figure";
import { extent, type Plot, type Span } from "../plot/plot";
import { Choice, Slider } from "../ui/controls";
import { Panel } from "../ui/layout";
import { Loaded } from "../ui/states";
import { timeUnitOf } from "./parts";
import { modelOf, timeLabel } from "./series";

/** About a cell for every pixel or two. */
const DETAIL = { points: 400, cells: 200 };

function Field({ run, data }: { run: Run; data: JsonObject }) {
  const [chosen, setChosen] = useState<number | null>(null);
  const { t, z, rows, map, name, unit } = useMemo(() => {
    const [name = ""] = keys(data.profiles);
    const [t, z, rows] = [numbers(data.t), numbers(data.z), matrix(get(data.profiles, name))];
    const unit = text(get(data.units, name));
    const values = z.map((_, cell) => rows.map((row) => row[cell] ?? Number.NaN));
    const note = descriptionOf(modelOf(run.resolved), name);
    const map: Plot = {
      title: `${name} over space and time`,
      note,
      xLabel: timeLabel(run.resolved),
      yLabel: "z",
      traces: [],
      heat: { label: formatUnit(unit), x: t, y: z, values },
    };
    return { t, z, rows, map, name, unit };
  }, [data, run.resolved]);
  const index = Math.min(chosen ?? t.length, t.length - 1);
  const shown = `t = ${formatNumber(t[index])} ${timeUnitOf(run)}`;
  const edges = useMemo(() => map.heat?.values.map((cell) => extent([cell])) ?? [], [map]);
  const profile: Plot = {
    title: `Profile of ${name}`,
    xLabel: "z",
    yLabel: withUnit(name, unit),
    traces: [
      {
        label: "all times",
        x: z,
        y: edges.map((edge) => edge?.[1] ?? null),
        low: edges.map((edge) => edge?.[0] ?? null),
        colour: 0,
        faint: true,
      },
      { label: shown, x: z, y: rows[index] ?? [], colour: 0 },
    ],
  };
  if (t.length === 0) return <p class="hint">No sample falls in this range of time. Zoom out.</p>;
  return (
    <>
      <div class="figures">
        <Figure plot={map} height={250} cursor={t[index]} />
        <Figure plot={profile} height={250} />
      </div>
      <Slider label="Time of the profile" count={t.length} index={index} shown={shown} onChange={setChosen} />
    </>
  );
}

export function Profiles({ run, zoom }: { run: Run; zoom: Span | null }) {
  const fields = keys(get(modelOf(run.resolved), "fields"));
  const [name, setName] = useState(fields[0] ?? "");
  const stored = fields.length > 0 && run.study === "simulate";
  const profiles = useGrowing<JsonObject>(
    run,
    stored
      ? url(["experiments", run.id, "profiles"], { names: name, from: zoom?.[0], to: zoom?.[1], ...DETAIL })
      : null,
  );
  if (!stored) return null;
  const titleOf = (field: string) =>
    [field, descriptionOf(modelOf(run.resolved), field).slice(0, 40)].filter(Boolean).join(": ");
  return (
    <Panel
      title="Profiles"
      actions={
        <Choice
          label="Field"
          value={name}
          options={fields.map((field) => [field, titleOf(field)])}
          onChange={setName}
        />
      }
    >
      <Loaded from={profiles} what="the profiles">
        {(data) => <Field run={run} data={data} />}
      </Loaded>
    </Panel>
  );
}

// A model's tanks and pipes at one instant.

import { useMemo } from "preact/hooks";
import { formatNumber, formatUnit } from "../lib/format";
import type { Found } from "../lib/json";
import { layOut, type Pipe, type Tank } from "./diagram";
import type { Scope } from "./expression";
import { calculate, unitOf } from "./model";

interface SchematicProps {
  model: Found;
  /** Gives the levels and flows, and set points as "h1.setpoint". */
  scope: Scope;
  /** The largest that a level or a flow's expression gets, which sets its scale. */
  peak?(source: Found): number;
  moving?: boolean;
}

function Flow({ pipe, rate, share, surface }: { pipe: Pipe; rate: number; share: number; surface?: number }) {
  const { spout, text } = pipe;
  const flowing = share > 1e-3;
  const width = 1 + 3.5 * Math.sqrt(Math.min(share, 1));
  return (
    <g>
      <path class="pipe" d={pipe.path} />
      {flowing && <path class={rate < 0 ? "flow back" : "flow"} d={pipe.path} stroke-width={width} />}
      {flowing && spout && (
        <path class="stream" d={`M${spout.x} ${spout.y}V${surface ?? spout.y + 20}`} stroke-width={width} />
      )}
      <text class="rate" x={text.x} y={text.y} text-anchor={text.anchor}>
        {pipe.label && <tspan class="name">{pipe.label} </tspan>}
        {formatNumber(Math.abs(rate), 3)}
      </text>
    </g>
  );
}

export function Schematic({ model, scope, peak, moving }: SchematicProps) {
  const { tanks, pipes, width, height } = useMemo(() => layOut(model), [model]);
  const largest = (source: Found) => peak?.(source) ?? Math.abs(calculate(source, scope));
  const heightOf = (tank: Tank, level: number) => {
    const share = (level - tank.empty) / ((tank.full ?? 1.25 * largest(tank.state)) - tank.empty);
    return tank.top + tank.height * (1 - Math.min(Math.max(share || 0, 0), 1));
  };
  const surface = (tank: Tank) => heightOf(tank, scope.value(tank.state));
  const walls = ({ left, top, width, height, taper }: Tank, from: number) => {
    const [inset, floor] = [(taper * (from - top)) / height, top + height];
    return `M${left + inset} ${from}L${left + taper} ${floor}H${left + width - taper}L${left + width - inset} ${from}`;
  };
  const fastest = Math.max(...pipes.map((pipe) => largest(pipe.rate) || 0));
  const reading = (tank: Tank) =>
    `${formatNumber(scope.value(tank.state), 3)} ${formatUnit(unitOf(model, tank.state))}`.trim();
  return (
    <svg
      class={moving ? "schematic moving" : "schematic"}
      viewBox={`0 0 ${width} ${height}`}
      width={width}
      role="img"
      aria-label={`Tanks: ${tanks.map((tank) => `${tank.label} ${reading(tank)}`).join(", ")}`}
    >
      {pipes.map((pipe) => {
        const rate = calculate(pipe.rate, scope);
        const into = pipe.spout?.into;
        return (
          <Flow
            key={pipe.path}
            pipe={pipe}
            rate={rate}
            share={Math.abs(rate) / fastest}
            surface={into && surface(into)}
          />
        );
      })}
      {tanks.map((tank) => {
        const target = scope.value(`${tank.state}.setpoint`);
        const right = tank.left + tank.width;
        return (
          <g key={tank.state}>
            <path class="water" d={`${walls(tank, surface(tank))}z`} />
            <path class="wall" d={walls(tank, tank.top)} />
            {!Number.isNaN(target) && (
              <path class="target" d={`M${tank.left - 5} ${heightOf(tank, target)}H${right + 5}`} />
            )}
            <text class="name" x={right + 9} y={tank.top + 12}>
              {tank.label}
            </text>
            <text x={right + 9} y={tank.top + 28}>
              {reading(tank)}
            </text>
          </g>
        );
      })}
    </svg>
  );
}

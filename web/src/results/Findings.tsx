// What a study or a controller's design found, beyond series and metrics.

import type { Run, Series } from "../api/types";
import { words } from "../lib/format";
import { entries, type JsonObject, omit } from "../lib/json";
import { Panel } from "../ui/layout";
import { Generic } from "./Generic";

export function Findings({ result }: { run: Run; result: JsonObject; data?: Series }) {
  return (
    <>
      {entries(omit(result, "metrics", "solver", "violations")).map(([key, value]) => (
        <Panel key={key} title={words(key)}>
          <Generic label={words(key)} value={value} />
        </Panel>
      ))}
    </>
  );
}

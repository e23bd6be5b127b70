// Every run in the lab, a page at a time: search, filter, sort, export, and pick some to compare or remove.

import { useContext, useState } from "preact/hooks";
import { url } from "../api/client";
import { useGet } from "../api/hooks";
import { SessionContext } from "../api/session";
import { isActive, nameOf, type Page, type RunSummary } from "../api/types";
import { formatDate, formatElapsed, formatNumber, words } from "../lib/format";
import { useInterval, useSettled } from "../lib/hooks";
import { unique } from "../lib/json";
import { go, link, type Route, setQuery } from "../lib/router";
import { ChecksBadge } from "../results/Checks";
import { Button, Choice, Search } from "../ui/controls";
import { Icon } from "../ui/Icon";
import { PageHead, Table } from "../ui/layout";
import { Empty, Loaded, StatusBadge } from "../ui/states";
import { PrivateTag } from "./Privacy";
import { BulkActions, ChooseMetrics, columnLabel, metricsIn } from "./RunsTools";

const PAGE_SIZE = 50;
const FILTERS = ["q", "status", "tag", "owner"];
const STATUSES = ["queued", "running", "succeeded", "failed", "cancelled"];
/** As many as there are colours. */
export const MOST_COMPARED = 8;

export const runIds = (query: URLSearchParams, key: string): string[] =>
  (query.get(key) ?? "").split(",").filter(Boolean);

export const studyOf = (run: RunSummary): string => (run.live ? "Live control" : words(run.study));

export function Tags({ tags }: { tags: string[] }) {
  return (
    <span class="chips">
      {tags.map((tag) => (
        <a key={tag} class="tag" href={link(["runs"], { tag })}>
          {tag}
        </a>
      ))}
    </span>
  );
}

/** A click sorts by the column, a second one the other way round, and a third puts the newest first again. */
function SortButton({ title, by, sort }: { title: string; by: string; sort: string }) {
  const step = [by, `-${by}`].indexOf(sort);
  return (
    <button
      type="button"
      class="sort"
      aria-pressed={step >= 0}
      onClick={() => setQuery({ sort: [by, `-${by}`, null][step + 1], cursor: null })}
    >
      {title}
      {step >= 0 && (
        <span role="img" aria-label={step ? ", greatest first" : ", least first"}>
          {step ? " ↓" : " ↑"}
        </span>
      )}
    </button>
  );
}

function RunTable({ runs, query }: { runs: RunSummary[]; query: URLSearchParams }) {
  const { accounts } = useContext(SessionContext);
  const [selected, metrics] = [runIds(query, "selected"), metricsIn(query)];
  const sort = query.get("sort") ?? "";
  const hasChecks = runs.some((run) => run.checks_total > 0) || sort.endsWith("checks_passed");
  const select = (ids: string[], on: boolean) =>
    setQuery({
      selected: (on ? unique([...selected, ...ids]) : selected.filter((id) => !ids.includes(id))).join(","),
    });
  const column = (title: string, by: string) => <SortButton key={by} title={title} by={by} sort={sort} />;
  const row = (run: RunSummary) => [
    <span key="name" class="run-key">
      <input
        type="checkbox"
        aria-label={`Select ${nameOf(run)}`}
        checked={selected.includes(run.id)}
        onChange={(event) => select([run.id], event.currentTarget.checked)}
      />
      <a class="prose" href={link(["runs", run.id])}>
        {nameOf(run)}
      </a>
      <PrivateTag of={run} />
    </span>,
    <span key="status" class="run-key">
      <StatusBadge status={run.status} />
      <span class="hint">
        {run.status === "running" && `${Math.round(100 * run.progress)} %`}
        {run.warning_count > 0 && `${run.warning_count} warning${run.warning_count > 1 ? "s" : ""}`}
      </span>
    </span>,
    ...(accounts ? [run.owner] : []),
    ...(hasChecks ? [<ChecksBadge key="checks" run={run} />] : []),
    ...metrics.map((pointer) => formatNumber(run.metrics?.[pointer])),
    run.plant ?? "own equations",
    words(run.controller ?? "open loop"),
    studyOf(run),
    <Tags key="tags" tags={run.tags} />,
    formatDate(run.created_at),
    formatElapsed(run.started_at, run.finished_at),
  ];
  const head = [
    <span key="name" class="run-key">
      <input
        type="checkbox"
        aria-label="Select all on this page"
        checked={runs.every(({ id }) => selected.includes(id))}
        onChange={(event) =>
          select(
            runs.map(({ id }) => id),
            event.currentTarget.checked,
          )
        }
      />
      {column("Name", "name")}
    </span>,
    column("Status", "status"),
    ...(accounts ? [column("Owner", "owner")] : []),
    ...(hasChecks ? [column("Checks", "checks_passed")] : []),
    ...metrics.map((pointer) => column(columnLabel(pointer), pointer)),
    column("Plant", "plant"),
    column("Controller", "controller"),
    column("Study", "study"),
    "Tags",
    column("Submitted", "created_at"),
    column("Took", "seconds"),
  ];
  return <Table label="Runs" kind="words" head={head} rows={runs.map(row)} />;
}

export function Runs({ query }: Route) {
  const { accounts } = useContext(SessionContext);
  const filters = Object.fromEntries(FILTERS.map((key) => [key, query.get(key)?.trim()]));
  const [cursor, sort] = [query.get("cursor"), query.get("sort")];
  const wanted = { ...filters, sort, metrics: query.get("metrics") };
  const [choosing, setChoosing] = useState(false);
  const page = useGet<Page<RunSummary>>(
    useSettled(url(["experiments"], { ...wanted, cursor, limit: PAGE_SIZE }), 150),
  );
  useInterval(page.reload, page.data?.items.some(isActive) ? 1000 : 10_000);
  const selected = runIds(query, "selected");
  const filter = (key: string, value: string) => setQuery({ [key]: value, cursor: null });
  const turn = (to?: string | null) => go(["runs"], { ...Object.fromEntries(query), cursor: to });
  const textFilter = (key: string) => (
    <label class="inline-field">
      <span>{words(key)}</span>
      <input value={query.get(key) ?? ""} onInput={(event) => filter(key, event.currentTarget.value)} />
    </label>
  );
  const actions = (
    <>
      <span class="hint">Tick 2 to {MOST_COMPARED} to compare them.</span>
      <Button
        kind="primary"
        disabled={selected.length < 2 || selected.length > MOST_COMPARED}
        onClick={() => go(["compare"], { runs: selected.join(",") })}
      >
        Compare{selected.length > 0 && ` ${selected.length}`}
      </Button>
    </>
  );
  const nothing = Object.values(filters).some(Boolean) ? (
    <Empty title="No run matches">
      Try fewer words, or <a href={link(["runs"])}>show all runs</a>.
    </Empty>
  ) : (
    <Empty title="No runs yet">
      <a href={link([])}>Run an example</a> or <a href={link(["compose"])}>compose an experiment</a>, and it
      is kept here.
    </Empty>
  );
  return (
    <>
      <PageHead title="Runs" actions={actions} />
      <div class="panel stack padded">
        <div class="actions filters">
          <Search label="Search the runs" value={query.get("q") ?? ""} onChange={(q) => filter("q", q)} />
          <Choice
            label="Status"
            value={query.get("status") ?? ""}
            options={[["", "any"], ...STATUSES]}
            onChange={(status) => filter("status", status)}
          />
          {textFilter("tag")}
          {accounts && textFilter("owner")}
          <Button icon="plus" disabled={!page.data} onClick={() => setChoosing(true)}>
            Metrics
          </Button>
          <a class="button" href={url(["experiments"], { ...wanted, format: "csv" })} download>
            <Icon name="download" />
            CSV
          </a>
        </div>
        {choosing && (
          <ChooseMetrics
            runs={page.data?.items ?? []}
            chosen={metricsIn(query)}
            onClose={() => setChoosing(false)}
          />
        )}
        <BulkActions selected={selected} onChange={page.reload} />
        <Loaded from={page} what="the runs">
          {({ items, next }) => (
            <>
              {items.length ? <RunTable runs={items} query={query} /> : nothing}
              <div class="actions end">
                {cursor && (
                  <Button icon="left" onClick={() => turn(null)}>
                    {sort ? "First" : "Newest"}
                  </Button>
                )}
                {next && (
                  <Button icon="right" onClick={() => turn(next)}>
                    {sort ? "Next" : "Older"}
                  </Button>
                )}
              </div>
            </>
          )}
        </Loaded>
      </div>
    </>
  );
}

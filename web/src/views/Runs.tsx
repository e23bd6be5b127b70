// Every run in the lab, a page at a time: search, filter, and pick some to compare.

import { useContext } from "preact/hooks";
import { url } from "../api/client";
import { useGet } from "../api/hooks";
import { SessionContext } from "../api/session";
import { isActive, nameOf, type Page, type RunSummary } from "../api/types";
import { formatDate, formatElapsed, words } from "../lib/format";
import { useInterval, useSettled } from "../lib/hooks";
import { go, link, type Route, setQuery } from "../lib/router";
import { Button, Choice, Search } from "../ui/controls";
import { PageHead, Table } from "../ui/layout";
import { Empty, Loaded, StatusBadge } from "../ui/states";

const PAGE_SIZE = 50;
const FILTERS = ["q", "status", "tag", "owner"];
const STATUSES = ["queued", "running", "succeeded", "failed", "cancelled"];
/** As many as there are colours. */
export const MOST_COMPARED = 8;

export const runIds = (query: URLSearchParams, key: string): string[] =>
  (query.get(key) ?? "").split(",").filter(Boolean);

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

function RunTable({ runs, selected }: { runs: RunSummary[]; selected: string[] }) {
  const { accounts } = useContext(SessionContext);
  const toggle = (id: string) =>
    setQuery({
      selected: (selected.includes(id) ? selected.filter((other) => other !== id) : [...selected, id]).join(
        ",",
      ),
    });
  const row = (run: RunSummary) => [
    <span key="name" class="run-key">
      <input
        type="checkbox"
        aria-label={`Select ${nameOf(run)}`}
        checked={selected.includes(run.id)}
        disabled={selected.length >= MOST_COMPARED && !selected.includes(run.id)}
        onChange={() => toggle(run.id)}
      />
      <a class="prose" href={link(["runs", run.id])}>
        {nameOf(run)}
      </a>
      {run.private && <span class="tag">private</span>}
    </span>,
    <span key="status" class="run-key">
      <StatusBadge status={run.status} />
      <span class="hint">
        {run.status === "running" && `${Math.round(100 * run.progress)} %`}
        {run.warning_count > 0 && `${run.warning_count} warning${run.warning_count > 1 ? "s" : ""}`}
      </span>
    </span>,
    run.plant ?? "own equations",
    words(run.controller ?? "open loop"),
    words(run.study),
    <Tags key="tags" tags={run.tags} />,
    ...(accounts ? [run.owner] : []),
    formatDate(run.created_at),
    formatElapsed(run.started_at, run.finished_at),
  ];
  const head = [
    "Name",
    "Status",
    "Plant",
    "Controller",
    "Study",
    "Tags",
    ...(accounts ? ["Owner"] : []),
    "Submitted",
    "Took",
  ];
  return <Table label="Runs" kind="words" head={head} rows={runs.map(row)} />;
}

export function Runs({ query }: Route) {
  const { accounts } = useContext(SessionContext);
  const filters = Object.fromEntries(FILTERS.map((key) => [key, query.get(key)?.trim()]));
  const cursor = query.get("cursor");
  const page = useGet<Page<RunSummary>>(
    useSettled(url(["experiments"], { ...filters, cursor, limit: PAGE_SIZE }), 150),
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
      {selected.length > 0 ? (
        <Button kind="quiet" onClick={() => setQuery({ selected: null })}>
          Clear the selection
        </Button>
      ) : (
        <span class="hint">Tick two or more to compare them.</span>
      )}
      <Button
        kind="primary"
        disabled={selected.length < 2}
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
        </div>
        <Loaded from={page} what="the runs">
          {({ items, next }) => (
            <>
              {items.length ? <RunTable runs={items} selected={selected} /> : nothing}
              <div class="actions end">
                {cursor && (
                  <Button icon="left" onClick={() => turn(null)}>
                    Newest
                  </Button>
                )}
                {next && (
                  <Button icon="right" onClick={() => turn(next)}>
                    Older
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

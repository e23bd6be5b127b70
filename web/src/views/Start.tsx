// The gallery of examples, by method. One click runs one.

import { request, url } from "../api/client";
import { useAction, useGet } from "../api/hooks";
import { startRun } from "../api/runs";
import type { Example, Page } from "../api/types";
import { words } from "../lib/format";
import { type Json, unique } from "../lib/json";
import { link, type Route, setQuery } from "../lib/router";
import { Button, Search } from "../ui/controls";
import { PageHead } from "../ui/layout";
import { Empty, Failure, Loaded } from "../ui/states";
import { OWN_PLANT } from "./Plants";

interface Shelf {
  title: string;
  methods: string[];
  about: string;
  /** Whose method it is. */
  paper?: string;
}

/** In the order of a course. A method that is not named here gets a shelf of its own at the end. */
const SHELVES: Shelf[] = [
  {
    title: "First steps",
    methods: ["basics"],
    about: "A plant is a few equations. Drive it and watch what it does.",
  },
  {
    title: "Kinds of model",
    methods: ["models"],
    about: "Transfer functions with dead time, algebraic equations, events and indexed variables.",
  },
  {
    title: "Classical control",
    methods: ["pid", "lqr", "analyze"],
    about: "PID and LQR, and the linear analysis behind them.",
  },
  {
    title: "Predictive control",
    methods: ["nmpc"],
    about: "Optimise the next moves on the nonlinear model, within limits.",
  },
  {
    title: "Adaptive control",
    methods: ["adaptive"],
    about: "Estimate the model while controlling with it.",
    paper: "Pickhardt and Schmid",
  },
  {
    title: "Uncertainty",
    methods: ["chaos", "monte_carlo"],
    about: "Polynomial chaos and Monte Carlo: what unknown parameters do.",
    paper: "Aliyev and Gatzke",
  },
  {
    title: "Embedded Model Control",
    methods: ["emc"],
    about: "Predict the disturbance one step ahead, and cancel it.",
    paper: "Huang, Canuto and Novara",
  },
  {
    title: "Taylor and Carleman models",
    methods: ["carleman", "approximate"],
    about: "Polynomial models, and state feedback with a checked region.",
    paper: "Luta and Aarvåg",
  },
  {
    title: "Distributed plants",
    methods: ["qdmc", "reduce"],
    about: "Reduce a tube to a few modes, and control it with QDMC.",
    paper: "Zheng and Hoo",
  },
  {
    title: "Comparing and tuning",
    methods: ["sweep", "tune"],
    about: "Many runs of one scenario, side by side.",
  },
  {
    title: "Fitting to data",
    methods: ["identify", "process_model", "estimator"],
    about: "Find a model's parameters and hidden states from readings.",
  },
];

function Card({ example }: { example: Example }) {
  const action = useAction();
  const run = () => action.run(async () => startRun(await request<Json>(url(["examples", example.name]))));
  return (
    <article class="panel card" aria-label={example.title}>
      <h3>{example.title}</h3>
      <p class="hint">{example.description}</p>
      <Failure error={action.error} />
      <div class="actions">
        <Button kind="run" icon="play" onClick={run} disabled={action.busy}>
          Run
        </Button>
        <a class="button quiet" href={link(["compose"], { example: example.name })}>
          Edit first
        </a>
      </div>
    </article>
  );
}

function shelve(examples: Example[]): (Shelf & { examples: Example[] })[] {
  // By name, an example comes before its variations.
  const sorted = [...examples].sort((a, b) => (a.name < b.name ? -1 : 1));
  const known = SHELVES.flatMap(({ methods }) => methods);
  const others = unique(examples.map(({ method }) => method))
    .filter((method) => !known.includes(method))
    .map((method): Shelf => ({ title: words(method), methods: [method], about: "" }));
  return [...SHELVES, ...others]
    .map((shelf) => ({
      ...shelf,
      examples: shelf.methods.flatMap((method) => sorted.filter((example) => example.method === method)),
    }))
    .filter((shelf) => shelf.examples.length > 0);
}

function Gallery({ examples, search, method }: { examples: Example[]; search: string; method: string }) {
  const wanted = search.toLowerCase().split(/\s+/);
  const shelves = shelve(examples).map((shelf) => {
    const matches = ({ title, description, tags }: Example) => {
      const all = [title, description, ...tags, shelf.title, shelf.paper].join(" ").toLowerCase();
      return wanted.every((word) => all.includes(word));
    };
    return { ...shelf, examples: shelf.examples.filter(matches) };
  });
  const shown = shelves.filter(
    (shelf) => shelf.examples.length > 0 && (!method || shelf.methods.includes(method)),
  );
  const entry = (title: string, key: string, count: number) => (
    <a key={key} href={link([], { q: search, method: key })} aria-current={key === method}>
      {title} <span class="count">{count}</span>
    </a>
  );
  return (
    <div class="listing">
      <nav class="panel" aria-label="Methods">
        {entry("All methods", "", shelves.flatMap((shelf) => shelf.examples).length)}
        {shelves.map((shelf) => entry(shelf.title, shelf.methods[0] ?? "", shelf.examples.length))}
      </nav>
      <div class="shelves">
        {shown.length === 0 && (
          <Empty title="No example matches">
            Try a method, a plant or an author, or <a href={link([])}>show them all</a>.
          </Empty>
        )}
        {shown.map((shelf) => (
          <section key={shelf.title} class="stack">
            <header>
              <h2>{shelf.title}</h2>
              <p class="hint">
                {shelf.about} {shelf.paper && `After ${shelf.paper}.`}
              </p>
            </header>
            <div class="cards">
              {shelf.examples.map((example) => (
                <Card key={example.name} example={example} />
              ))}
            </div>
          </section>
        ))}
      </div>
    </div>
  );
}

export function Start({ query }: Route) {
  const examples = useGet<Page<Example>>(url(["examples"]));
  const search = query.get("q") ?? "";
  const actions = (
    <>
      <Search label="Search the examples" value={search} onChange={(q) => setQuery({ q })} />
      <a class="button" href={OWN_PLANT}>
        Write your own plant
      </a>
      <a class="button primary" href={link(["compose"])}>
        New experiment
      </a>
    </>
  );
  return (
    <>
      <PageHead
        title="Start with an example"
        note="Run one as it is, then change its plant, controller or scenario. Every method works on equations of your own."
        actions={actions}
      />
      <Loaded from={examples} what="the examples">
        {({ items }) => <Gallery examples={items} search={search} method={query.get("method") ?? ""} />}
      </Loaded>
    </>
  );
}

// The gallery of examples, by method. One click runs one.

import { request, url } from "../api/client";
import { useAction, useGet } from "../api/hooks";
import { startRun } from "../api/runs";
import type { Example, Page } from "../api/types";
import { words } from "../lib/format";
import { type Json, unique } from "../lib/json";
import { link, type Route, setQuery } from "../lib/router";
import { Button } from "../ui/controls";
import { PageHead } from "../ui/layout";
import { Empty, Failure, Loaded } from "../ui/states";

/** In the order of a course. A method that is not named here gets a shelf of its own at the end. */
const SHELVES = [
  {
    title: "First steps",
    methods: ["basics"],
    about: "A plant is a few equations. Drive it and watch what it does.",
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
  },
  {
    title: "Uncertainty",
    methods: ["chaos", "monte_carlo"],
    about: "Polynomial chaos and Monte Carlo: what unknown parameters do.",
  },
  {
    title: "Embedded Model Control",
    methods: ["emc"],
    about: "Predict the disturbance one step ahead, and cancel it.",
  },
  {
    title: "Taylor and Carleman models",
    methods: ["carleman", "approximate"],
    about: "Polynomial models, and state feedback with a checked region.",
  },
  {
    title: "Distributed plants",
    methods: ["qdmc", "reduce"],
    about: "Reduce a tube to a few modes, and control it with QDMC.",
  },
  {
    title: "Comparing and tuning",
    methods: ["sweep", "tune"],
    about: "Many runs of one scenario, side by side.",
  },
  { title: "Fitting to data", methods: ["identify"], about: "Find a model's parameters from a record." },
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

function Gallery({ examples }: { examples: Example[] }) {
  const known = SHELVES.flatMap(({ methods }) => methods);
  const others = unique(examples.map(({ method }) => method)).filter((method) => !known.includes(method));
  const shelves = [
    ...SHELVES,
    ...others.map((method) => ({ title: words(method), methods: [method], about: "" })),
  ];
  if (examples.length === 0)
    return <Empty title="No example matches">Try a method, a plant or an author, such as "tanks".</Empty>;
  return (
    <>
      {shelves.map(({ title, methods, about }) => {
        const shelved = methods.flatMap((method) => examples.filter((example) => example.method === method));
        return (
          shelved.length > 0 && (
            <section key={title} class="shelf">
              <header>
                <h2>{title}</h2>
                <p class="hint">{about}</p>
              </header>
              <div class="cards">
                {shelved.map((example) => (
                  <Card key={example.name} example={example} />
                ))}
              </div>
            </section>
          )
        );
      })}
    </>
  );
}

export function Start({ query }: Route) {
  const examples = useGet<Page<Example>>(url(["examples"]));
  const search = query.get("q") ?? "";
  const matches = ({ title, description, tags }: Example) =>
    [title, description, ...tags].join(" ").toLowerCase().includes(search.trim().toLowerCase());
  const actions = (
    <>
      <input
        type="search"
        aria-label="Search the examples"
        placeholder="Search the examples"
        value={search}
        onInput={(event) => setQuery({ q: event.currentTarget.value })}
      />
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
        {({ items }) => <Gallery examples={items.filter(matches)} />}
      </Loaded>
    </>
  );
}

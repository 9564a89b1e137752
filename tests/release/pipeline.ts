/** Every kind of step, aggregate and output. The release runs this file too, so it may use only what that exports. */
import {
  approxDistinct,
  approxQuantile,
  avg,
  calendarDays,
  count,
  customAggregate,
  customSink,
  decimal,
  first,
  hopping,
  last,
  lookupTable,
  max,
  min,
  parquet,
  pipeline,
  postgresTable,
  session,
  source,
  sum,
  timestamp,
  topic,
  tumbling,
  z,
} from "tidemark";

/** Tests share one broker, so each gives the pipeline and its topics a name of its own. */
const NAME = Deno.env.get("PIPELINE_NAME")!;
const SILENCE_MS = 15_000;

const Event = z.object({
  id: z.int(),
  device: z.string().nullable(),
  tier: z.number().nullable(),
  flag: z.boolean().nullable(),
  since: timestamp(),
  visitor: z.string(),
  ip: z.string(),
  value: z.number().optional(),
  price: decimal(2),
  delayed: z.boolean(),
  at: timestamp(),
});
const Enriched = Event.pick({ id: true, device: true, tier: true, flag: true, since: true, price: true })
  .extend({ owner: z.string().nullable(), country: z.string(), tags: z.array(z.string()) });
const Match = z.object({ id: z.int(), view: z.int().nullable() });

const owners = lookupTable("owners", {
  schema: z.object({ device: z.string(), owner: z.string() }),
  key: "device",
  file: new URL("owners.csv", import.meta.url),
});

// An event with a negative id only moves time on.
const [orders, views] = ["orders", "views"].map((name) =>
  source(name, { schema: Event, time: "at", lateness: "5s", topic: `${NAME}.${name}` }).filter(({ id }) => id >= 0)
);
const all = orders.merge(views);

const AGGREGATES = {
  n: count(),
  total: sum("value"),
  revenue: sum("price"),
  lowest: min("value"),
  highest: max("price"),
  mean: avg("value"),
  opening: first("visitor"),
  closing: last("id"),
  visitors: approxDistinct("visitor"),
  median: approxQuantile("value", 0.5),
  spread: customAggregate({
    of: ({ id }: { id: number }) => ({ low: id, high: id }),
    merge: (a, b) => ({ low: Math.min(a.low, b.low), high: Math.max(a.high, b.high) }),
    result: ({ low, high }) => high - low,
    schema: z.int(),
  }),
};

const tableAndTopic = (name: string) => [postgresTable(name), topic(`${NAME}.${name}`)] as const;
const matchOf = ({ id, view }: { id: number; view: { id: number } | null }) => ({ id, view: view?.id ?? null });

/** Each process has a file of its own, so that no two writes can mix. */
const receiver = customSink("receiver", {
  write(rows, { ids }) {
    const lines = rows.map((row, index) => `${JSON.stringify([ids[index], row])}\n`);
    Deno.writeTextFileSync(new URL(`received_${Deno.pid}.jsonl`, import.meta.url), lines.join(""), { append: true });
  },
});

const tens = all.window(tumbling("10s")).groupBy("device").aggregate("tens", AGGREGATES);

export default pipeline(NAME, [
  all.lookup(owners, { by: "device", as: "entry" })
    .geolocate("ip")
    .map(Enriched, (event) => ({ ...event, owner: event.entry?.owner ?? null, tags: [event.visitor] }))
    .to(...tableAndTopic("events"), parquet("events"), receiver),

  tens.to(...tableAndTopic("tens"), parquet("tens")),
  tens.window(tumbling("30s")).groupBy("device").aggregate("peaks", { n: max("n"), revenue: sum("revenue") })
    .to(...tableAndTopic("peaks")),
  all.flatMap(Event, (event) => Array(event.id % 3).fill(event))
    .window(hopping("10s", { every: "4s" })).groupBy("tier", "flag").aggregate("hops", AGGREGATES)
    .to(...tableAndTopic("hops")),
  all.window(hopping("30s", { every: "10s" })).groupBy("since", "tier").aggregate("slides", { n: count() })
    .to(...tableAndTopic("slides")),
  all.window(calendarDays("Europe/Paris")).groupBy("flag").aggregate("days", AGGREGATES).to(...tableAndTopic("days")),
  all.window(session(`${SILENCE_MS}ms`)).groupBy("device").aggregate("sessions", AGGREGATES)
    .to(...tableAndTopic("sessions")),
  all.window(tumbling("20s")).groupBy("tier").latestBy("device", "flag")
    .aggregate("levels", { n: count(), revenue: sum("price"), mean: avg("value") })
    .to(...tableAndTopic("levels")),
  all.latest("newest", { by: ["device", "flag"] }).to(postgresTable("newest")),

  // What `dedupe` makes of a late event depends on when it comes, so no batch query could tell.
  all.filter(({ delayed }) => !delayed).dedupe("once", { by: ["device", "tier"], within: "3s" })
    .to(postgresTable("once")),
  all.keyed("silences", {
    by: ["device"],
    initial: { n: 0, dueMs: 0 },
    schema: z.object({ device: z.string().nullable(), n: z.int() }),
    onEvent(_, { state, timeMs, setTimer, clearTimer }) {
      state.n++;
      clearTimer(state.dueMs);
      setTimer(state.dueMs = Math.max(state.dueMs, timeMs + SILENCE_MS));
    },
    onTimer({ key, state: { n }, emit, forget }) {
      emit({ ...key, n });
      forget();
    },
  }).to(...tableAndTopic("silences")),

  orders.leftJoin("credited", views, { on: "device", before: "8s", after: "20s", match: "first", as: "view" })
    .map(Match, matchOf).to(postgresTable("credited")),
  orders.join("paired", views, { on: "tier", before: "200ms", match: "last", tieBreak: "id", as: "view" })
    .map(Match, matchOf).to(topic(`${NAME}.paired`)),
]);

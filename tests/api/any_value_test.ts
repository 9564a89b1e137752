/** Whatever a schema or a function gives or throws either works or becomes a dead letter. */
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import {
  approxDistinct,
  approxQuantile,
  count,
  customAggregate,
  customSink,
  decimal,
  last,
  max,
  parquet,
  pipeline,
  postgresTable,
  source,
  sum,
  timestamp,
  topic,
  tumbling,
  z,
} from "../../mod.ts";
import { testDriver } from "../../testing.ts";
import { caseCount } from "../support/thoroughness.ts";

const RUNS = Number(Deno.env.get("VALUE_RUNS") ?? caseCount(60));
const START_MS = Date.UTC(2026, 0, 1);
const fail = () => assert.fail("on purpose");

/** Functions that make them, since the test library could not print some of these. */
const AWKWARD = [
  () => Symbol("odd"),
  () => () => 1,
  () => Object.create(null),
  () => ({ toJSON: fail }),
  () => ({ toString: fail, valueOf: fail }),
  () => Object.defineProperty({}, "field", { enumerable: true, get: fail }),
  () => new Proxy({}, { get: fail, ownKeys: fail, getPrototypeOf: fail }),
  () => Object.assign(new Error(), { message: Object.create(null) }),
  () => ((loop) => Object.assign(loop, { loop }))({}),
  () => Array.from({ length: 20_000 }).reduce((inner) => [inner], 1),
  () => new Date(NaN),
  () => Promise.resolve(),
  () => "x".repeat(11_000_000),
  () => 10n ** 60n,
  () => 1e300,
  () => NaN,
  () => "text",
  () => 0.5,
];
const ordinary = fc.anything({
  withBigInt: true,
  withBoxedValues: true,
  withDate: true,
  withMap: true,
  withNullPrototype: true,
  withSet: true,
  withSparseArray: true,
  withTypedArray: true,
  withUnicodeString: true,
  maxDepth: 2,
}).map((value) => () => value);

const FIELDS = {
  text: z.string(),
  whole: z.int(),
  long: z.int64(),
  real: z.number(),
  money: decimal(2),
  flag: z.boolean(),
  time: timestamp(),
  free: z.unknown(),
};
const GOOD = { text: "a", whole: 1, long: 1n, real: 1.5, money: 1.25, flag: true, time: START_MS, free: { n: 1n } };
const Row = z.object({ id: z.int(), ...FIELDS });
const sourceOf = (fields = {}) =>
  source("events", { schema: Row.extend({ at: timestamp(), ...fields }), time: "at", lateness: "1s" });
const emitting = (events, onEvent) => events.keyed("emitter", { by: ["id"], initial: null, schema: Row, onEvent });

/** Each gives a stream in which the event 2 has met the value. */
const WAYS = {
  "a schema's catch": (field, make) =>
    sourceOf({ [field]: FIELDS[field].refine((value) => !Array.isArray(value)).catch(make) }),
  "a map": (field, make) => sourceOf().map(Row, (row) => row.id === 2 ? { ...row, [field]: make() } : row),
  "a filter that changes its event": (field, make) =>
    sourceOf().filter((row) => Boolean(row.id === 2 ? Object.assign(row, { [field]: make() }) : row)),
  "a keyed step's row": (field, make) =>
    emitting(sourceOf(), (row, { emit }) => emit(row.id === 2 ? { ...row, [field]: make() } : row)),
  "a keyed step's state": (_, make) =>
    emitting(sourceOf(), (row, context) => {
      if (row.id === 2) context.state = make();
      context.emit(row);
    }),
  "a throw after a keyed step": (_, make) =>
    emitting(sourceOf(), (row, { emit }) => emit(row)).filter((row) => {
      if (row.id === 2) throw make();
      return true;
    }),
};

function outputsOf(stream, field) {
  const scalar = field === "free" ? "text" : field;
  const numeric = ["whole", "long", "real", "money"].includes(field) ? field : "real";
  const everywhere = (name) => [postgresTable(name), topic(name), parquet(name), customSink(name, { write() {} })];
  const own = customAggregate({
    of: (row) => row.free,
    merge: (a) => a,
    result: (state) => state,
    schema: z.unknown(),
  });
  return [
    stream.to(...everywhere("events_out")),
    stream.dedupe("once", { by: ["id", scalar], within: "1s" }).to(...everywhere("deduped")),
    stream.leftJoin("joined", stream, { on: "id", match: "last", as: "same" }).to(...everywhere("joined")),
    stream.window(tumbling("1m")).groupBy("id", scalar).aggregate("grouped", {
      n: count(),
      total: sum(numeric),
      top: max(numeric),
      median: approxQuantile(numeric, 0.5),
      edge: last(scalar),
      kinds: approxDistinct(scalar),
      own,
    }).to(...everywhere("grouped")),
  ];
}

async function check(way, field, make) {
  const driver = await testDriver(pipeline("p", outputsOf(WAYS[way](field, make), field)));
  const odd = way === "a schema's catch" ? { [field]: [] } : {};
  for (const id of [1, 2, 3]) {
    await driver.push("events", [{ id, ...GOOD, ...id === 2 && odd, at: START_MS + id }]);
    await driver.restart();
  }
  await driver.advance("1h");
  const isDead = driver.deadLetters().length > 0;
  for (const name of ["events_out", "deduped", "joined", "grouped"]) {
    for (const kind of ["table", "topic", "parquet", "sink"]) {
      const ids = driver[kind](name).map(({ id }) => id).filter((id) => id !== 2 || !isDead);
      assert.deepEqual(ids.sort(), isDead ? [1, 3] : [1, 2, 3], `${kind} ${name}`);
    }
  }
}

for (const way of Object.keys(WAYS)) {
  test(`any value from ${way} works or is a dead letter, and the other events go on`, async () => {
    const fields = way.includes("state") || way.includes("throw") ? ["free"] : Object.keys(FIELDS);
    for (const [index, make] of AWKWARD.entries()) {
      for (const field of new Set(["free", fields[index % fields.length], fields[(index + 3) % fields.length]])) {
        await check(way, field, make).catch((cause) => Promise.reject(new Error(`${make} as ${field}`, { cause })));
      }
    }
    const makers = fc.oneof(ordinary, fc.constantFrom(...AWKWARD.filter((make) => !String(make).includes("repeat"))));
    await fc.assert(fc.asyncProperty(fc.constantFrom(...fields), makers, check.bind(null, way)), { numRuns: RUNS });
  });
}

test("what JSON would empty or turn into null is a dead letter that shows the value", async () => {
  for (const [make, shown] of [[() => ({ seen: new Set([7]) }), /Set\(1\) \{ 7 \}/], [() => [NaN], /NaN/]]) {
    const driver = await testDriver(pipeline("p", [WAYS["a keyed step's row"]("free", make).to(postgresTable("out"))]));
    await driver.push("events", [{ id: 2, ...GOOD, at: START_MS }]);
    await driver.advance("1h");
    assert.deepEqual(driver.table("out"), []);
    assert.match(driver.deadLetters()[0].reason, /JSON has no/);
    assert.match(driver.deadLetters()[0].text, shown);
  }
});

/** No integer loses a digit, under any schema and on any path. */
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import {
  approxDistinct,
  count,
  customAggregate,
  customSink,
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
} from "../../mod.ts";
import { testDriver } from "../../testing.ts";

const AT = "2026-01-01T00:00:00Z";
const IDS = [9007199254740992n, 9007199254740993n, -9007199254740993n, 1234567890123456800n, 2n ** 63n - 1n, 7n];
const sorted = (values) => values.map(String).sort();

/** With `isRefined`, every event goes to zod. Otherwise the scanner reads them. */
function eventsOf(fields, isRefined = false) {
  const schema = z.object({ ...fields, at: timestamp() });
  return source("events", { schema: isRefined ? schema.refine(() => true) : schema, time: "at", lateness: "0s" });
}

async function run(outputs, events, options) {
  const driver = await testDriver(pipeline("p", [outputs].flat()), options);
  for (const event of events) {
    await driver.push("events", [event]);
    await driver.restart();
  }
  await driver.advance("1h");
  return driver;
}

const KEEPING = {
  "z.string()": z.string(),
  "z.coerce.string()": z.coerce.string(),
  "a union": z.union([z.number(), z.string()]).transform(String).pipe(z.string()),
  "a preprocess": z.preprocess((id) => typeof id === "number" ? String(id) : id, z.string()),
  "z.unknown()": z.unknown().transform(String).pipe(z.string()),
  "z.int64()": z.int64(),
  "z.int64().catch()": z.int64().optional().catch(0n),
  "z.bigint()": z.bigint(),
  "z.coerce.bigint()": z.coerce.bigint(),
  "a lazy one": z.lazy(() => z.int64()).pipe(z.int64()),
};

for (const [name, id] of Object.entries(KEEPING)) {
  test(`long ids are keys of their own under ${name}`, async () => {
    const ids = name === "z.string()" ? IDS.slice(0, -1) : IDS;
    for (const isRefined of [false, true]) {
      const counted = eventsOf({ id }, isRefined).window(tumbling("1m")).groupBy("id").aggregate("a", { n: count() });
      const events = ids.flatMap((id) => [{ id, at: AT }, { id: String(id), at: AT }]);
      const driver = await run(counted.to(postgresTable("out"), topic("out"), parquet("out")), events, {
        partitions: 3,
      });
      assert.deepEqual(driver.deadLetters(), []);
      for (const rows of [driver.table("out"), driver.topic("out"), driver.parquet("out")]) {
        assert.deepEqual(sorted(rows.map(({ id, n }) => `${id} ${n}`)), sorted(ids.map((id) => `${id} 2`)));
      }
    }
  });
}

test("a schema that can only round an integer rejects it, and says what would take it", async () => {
  const rounding = [
    z.number(),
    z.coerce.number(),
    z.number().transform(String),
    z.object({ inner: z.number() }),
    z.number().catch(0),
    z.union([z.boolean(), z.number()]).optional().catch(0),
  ];
  for (const [index, id] of rounding.entries()) {
    for (const isRefined of [false, true]) {
      const events = [9007199254740993n, 10n ** 20n].map((id) => ({ id: index === 3 ? { inner: id } : id, at: AT }));
      const driver = await run(eventsOf({ id }, isRefined).to(postgresTable("out")), events);
      assert.equal(driver.table("out").length, 1);
      assert.match(driver.deadLetters()[0].reason, /9007199254740993 would lose digits.*z\.int64\(\)/);
      assert.match(driver.deadLetters()[0].text, /9007199254740993/);
    }
  }
  const driver = await run(eventsOf({ id: z.coerce.number() }).to(topic("out")), [{ id: "9007199254740993", at: AT }]);
  assert.deepEqual([driver.topic("out").length, driver.deadLetters().length], [0, 1]);
});

test("no rounding hides behind a transform, a neighbour, a sign, an exponent or a map", async () => {
  const outcome = async (id, ...fields) => {
    const outcomes = [];
    for (const isRefined of [false, true]) {
      const events = fields.map((field) => `{${field}, "at": "${AT}"}`);
      const driver = await run(eventsOf({ id }, isRefined).to(topic("out")), events);
      outcomes.push([...driver.topic("out").map(({ id }) => String(id)), ...driver.deadLetters().map(() => "dead")]);
    }
    assert.deepEqual(outcomes[0], outcomes[1]);
    return outcomes[0];
  };
  assert.deepEqual(await outcome(z.coerce.number().transform(String).pipe(z.string()), `"id": ${IDS[1]}`), ["dead"]);
  assert.deepEqual(
    await outcome(z.coerce.number(), `"other": ${IDS[0]}, "id": ${IDS[1]}`, `"id": "+${IDS[1]}"`, '"id": 1.5e300'),
    ["1.5e+300", "dead", "dead"],
  );
  for (const id of [z.coerce.string(), z.int64()]) {
    const written = [`${IDS[1]}e0`, "9.007199254740993e15", "9.0071992547409930E+15"].map((text) => `"id": ${text}`);
    assert.deepEqual(await outcome(id, ...written), written.map(() => String(IDS[1])));
  }

  const mapped = eventsOf({ id: z.int64() }).map(z.object({ n: z.coerce.number() }), ({ id }) => ({ n: id }));
  const driver = await run(mapped.to(topic("out")), [{ id: 7, at: AT }, { id: IDS[1], at: AT }]);
  assert.deepEqual(driver.topic("out").map(({ n }) => n), [7]);
  assert.match(driver.deadLetters()[0].reason, /would lose digits/);
});

test("z.int64() in a map takes a sum of integers, small or large", async () => {
  const sums = eventsOf({ id: z.int(), n: z.int() }).window(tumbling("1m")).groupBy("id").aggregate("a", {
    n: sum("n"),
  });
  const events = [[1, 5], [2, 2 ** 53 - 1], [2, 2]].map(([id, n]) => ({ id, n, at: AT }));
  const driver = await run(sums.map(z.object({ n: z.int64() }), ({ n }) => ({ n })).to(topic("out")), events);
  assert.deepEqual(sorted(driver.topic("out").map(({ n }) => n)), sorted([5, IDS[1]]));
});

test("events that wait in a keyed step or a join come out as bigints once their field is z.int64()", async () => {
  const pipelineWith = (id, one) => {
    const events = eventsOf({ id });
    const schema = z.object({ next: id });
    const onEvent = (event, { key, emit }) => emit({ next: event.id + key.id + one });
    const joined = events.join("joined", events, { on: "id", match: "first", as: "same" });
    return pipeline("p", [
      events.keyed("own", { by: ["id"], initial: 0, schema, onEvent }).to(topic("own")),
      joined.map(schema, (row) => ({ next: row.id + row.same.id + one })).to(topic("joined")),
    ]);
  };
  const driver = await testDriver(pipelineWith(z.int(), 1));
  await driver.push("events", [{ id: 3, at: AT }]);
  await driver.restart(pipelineWith(z.int64(), 1n));
  await driver.advance("1h");
  assert.deepEqual(driver.deadLetters(), []);
  assert.deepEqual([...driver.topic("own"), ...driver.topic("joined")].map(({ next }) => next), [7n, 7n]);
});

test("a long integer in a field that is not read, or as a time in nanoseconds, rejects nothing", async () => {
  for (const at of [timestamp(), z.number(), z.unknown(), z.int64()]) {
    for (const schema of [z.object({ at }), z.object({ at }).refine(() => true)]) {
      const events = source("events", { schema, time: "at", lateness: "0s" });
      const driver = await run(events.to(postgresTable("out")), [{ at: 1767225600123456789n, other: IDS[1] }]);
      assert.deepEqual(driver.table("out"), [{ at: "2026-01-01T00:00:00.123Z" }]);
    }
  }
});

test("bigints come through joins, keyed steps, lookups and custom sinks as bigints, however small or deep", async () => {
  const events = eventsOf({ id: z.int64(), order: z.object({ lines: z.array(z.int64()) }), extra: z.unknown() });
  const owners = lookupTable("owners", { schema: z.object({ id: z.int64(), owner: z.int64() }), key: "id" });
  const joined = events.dedupe("once", { by: ["id"], within: "1m" })
    .join("joined", events, { on: "id", match: "first", as: "same" })
    .lookup(owners, { by: "id", as: "found" });
  const totals = joined.keyed("totals", {
    by: ["id"],
    initial: 1n,
    schema: z.object({ id: z.int64(), total: z.bigint() }),
    onEvent(event, context) {
      context.state += event.order.lines[0] + event.same.order.lines[1] + event.found.owner;
      context.setTimer(context.timeMs + 1000);
    },
    onTimer: ({ key, state, emit }) => emit({ id: key.id, total: state }),
  });
  const given = IDS.map((id) => ({ id, order: { lines: [id, 5n] }, extra: { long: IDS[1] }, at: AT }));
  const lookups = { owners: IDS.map((id) => ({ id, owner: id })) };
  const outputs = [joined.to(customSink("own", { write() {} }), postgresTable("joined")), totals.to(topic("totals"))];
  const driver = await run(outputs, given, { partitions: 2, lookups });
  assert.deepEqual(driver.deadLetters(), []);
  for (const { id, order, extra } of given) {
    const row = driver.sink("own").find((row) => row.id === id);
    assert.deepEqual([row.order, row.same.order, row.extra], [order, order, extra]);
    assert.deepEqual(driver.table("joined").find((row) => row.id === id).same.extra, extra);
    assert.equal(driver.topic("totals").find((row) => row.id === id).total, 2n * id + 6n);
  }
});

test("sums, extremes and edges of integers are exact at any size, through restarts and late events", async () => {
  const safe = fc.oneof(fc.integer(), fc.maxSafeInteger(), fc.constantFrom(Number.MAX_SAFE_INTEGER, 1));
  const pairs = fc.array(fc.tuple(safe, fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n })), { minLength: 1 });
  const property = fc.asyncProperty(pairs, fc.boolean(), async (values, isSession) => {
    const totals = eventsOf({ small: z.int(), large: z.int64() })
      .window(isSession ? session("1m") : tumbling("1m"))
      .aggregate("totals", {
        small: sum("small"),
        large: sum("large"),
        lowest: min("large"),
        highest: max("large"),
        edge: last("large"),
        kinds: approxDistinct("large"),
        own: customAggregate({
          of: ({ large }) => large,
          merge: (a, b) => a + b,
          result: (n) => n,
          schema: z.bigint(),
        }),
      });
    const again = totals.window(tumbling("5m")).aggregate("again", { small: sum("small"), most: max("small") });
    const events = values.map(([small, large]) => ({ small, large, at: AT }));
    const driver = await run([totals.to(postgresTable("out"), topic("out")), again.to(topic("again"))], events);
    const [small, large] = [0, 1].map((index) => values.reduce((sum, pair) => sum + BigInt(pair[index]), 0n));
    const larges = values.map(([, large]) => large).sort((a, b) => a < b ? -1 : 1);
    const figures = (row) => [BigInt(row.small), row.large, row.lowest, row.highest, row.edge, row.kinds, row.own];
    const expected = (
      times,
    ) => [times * small, times * large, larges[0], larges.at(-1), larges.at(-1), new Set(larges).size, times * large];
    assert.deepEqual(driver.topic("out").map(figures), [expected(1n)]);
    assert.deepEqual(driver.topic("again").map((row) => [BigInt(row.small), BigInt(row.most)]), [[small, small]]);
    await driver.push("events", events);
    assert.deepEqual(driver.table("out").map(figures), [expected(2n)]);
  });
  await fc.assert(property, { numRuns: 40 });
});

test("a key that changes from z.int() to z.int64() keeps its open windows", async () => {
  const counting = (id) =>
    pipeline("p", [
      eventsOf({ id }).window(tumbling("1m")).groupBy("id").aggregate("a", { n: count(), top: max("id") }).to(
        topic("out"),
      ),
    ]);
  const driver = await testDriver(counting(z.int()), { partitions: 3 });
  await driver.push("events", [{ id: 7, at: AT }]);
  await driver.restart(counting(z.int64()));
  await driver.push("events", [{ id: 7, at: AT }]);
  await driver.advance("1h");
  assert.deepEqual(driver.topic("out").map(({ id, n, top }) => [id, n, top]), [[7n, 2, 7n]]);
});

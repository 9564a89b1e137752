import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { after, before, test } from "node:test";
import { FencedError } from "../../log/mod.ts";
import { avg, count, decimal, pipeline, postgresTable, source, sum, timestamp, tumbling, z } from "../../mod.ts";
import { groupsOf } from "../../process/formats/groups.ts";
import { BareResults } from "../../process/formats/row_change.ts";
import { planOf } from "../../process/plan/plan.ts";
import { eventually } from "../../tests/support/eventually.ts";
import { uniqueName } from "../../tests/support/needs.ts";
import { reservePort } from "../../tests/support/ports.ts";
import { StandalonePostgres } from "../../tests/support/postgres.ts";
import { readingsPipeline } from "../../tests/support/readings.ts";
import { Database } from "./database.ts";
import { PostgresStore } from "./postgres_store.ts";

const server = new StandalonePostgres();
const database = new Database({ url: server.url });
const store = new PostgresStore(database);
const at = (offset) => ({ topic: "changes", topicId: "id", offset });
const query = async (text) => [...await database.transaction("test", (transaction) => transaction.query(text))];

before(() => server.start());
after(async () => {
  await database.close();
  await server[Symbol.asyncDispose]();
});

async function openTable(declared = readingsPipeline(uniqueName("t"))) {
  const [table] = planOf(declared).tables;
  await store.open(table, 0, at(0));
  const refused = [];
  const commit = (from, changes, onRefused = (rows) => refused.push(...rows)) =>
    store.commit({ table, partition: 0, changes, from: at(from), to: at(from + 1), onRefused });
  return { table, commit, refused, name: table.name };
}

test("a correction is merged into the stored row, an average too", async () => {
  const { name, commit } = await openTable();
  await commit(0, [["open", 0, ["a"], { readings: 1, mean: [10, 1], highest: 10 }]]);
  await commit(1, [["closed", 0, ["a"], { readings: 3, mean: [30, 2], highest: 20 }]]);
  await commit(2, [["amend", 0, ["a"], { readings: 1, mean: [0.1, 1], highest: 0.1 }], ["amend", 0, ["b"], {
    readings: 1,
    mean: [0, 0],
    highest: null,
  }]]);
  assert.deepEqual(await query(`select device, readings::int, mean, highest, is_closed from ${name} order by 1`), [
    { device: "a", readings: 4, mean: 30.1 / 3, highest: 20, is_closed: true },
    { device: "b", readings: 1, mean: null, highest: null, is_closed: true },
  ]);
});

test("closed rows in columns keep their text, replace rows that were not expected, and are refused one by one", async () => {
  const { name, table, refused } = await openTable();
  const commit = (from, devices, readings) => {
    const state = { readings, mean: [1, 2], highest: 0.5 };
    const groups = groupsOf(
      devices.map((device) => ({ startMs: 0, endMs: 10_000, key: [device], state })),
      table.shape.reducer,
    );
    const closed = [{ kind: "closed", groups, chosen: groups.all() }];
    const onRefused = (rows) => refused.push(...rows);
    return store.commit({ table, partition: 0, changes: [], closed, from: at(from), to: at(from + 1), onRefused });
  };
  const rows = () =>
    query(`select device, readings::int, mean, is_closed, accumulators from ${name} order by device collate "C"`);
  const rowOf = (readings) => (device) => ({
    device,
    readings,
    mean: 0.5,
    is_closed: true,
    accumulators: { mean: [1, 2] },
  });
  const devices = ["", " a ", '"', "NULL", "\\", "a,b", "{}", "é\n😀"];
  await commit(0, devices, 1);
  assert.deepEqual(await rows(), devices.map(rowOf(1)));

  await query(`alter table ${name} add check (device <> 'bad')`);
  await commit(1, [...devices, "bad"], 2);
  assert.deepEqual(await rows(), devices.map(rowOf(2)));
  assert.deepEqual(refused.map(({ row: [, , key] }) => key), [["bad"]]);
});

test("an open row that comes without its accumulators keeps those that it has", async () => {
  const { name, commit } = await openTable();
  await commit(0, [["open", 0, ["a"], { readings: 1, mean: [10, 1], highest: 10 }]]);
  await commit(1, [["open", 0, ["a"], new BareResults([2, 15, 20])]]);
  assert.deepEqual(await query(`select readings::int, mean, accumulators from ${name}`), [
    { readings: 2, mean: 15, accumulators: { mean: [10, 1] } },
  ]);
});

test("of two sinks at one offset only one commits", async () => {
  const { name, table, commit } = await openTable();
  const outcomes = await Promise.allSettled(
    [0, 1].map(() => commit(0, [["amend", 0, ["a"], { readings: 1, mean: [0, 0], highest: null }]])),
  );
  assert.deepEqual(outcomes.map(({ reason }) => reason instanceof FencedError).sort(), [false, true]);
  assert.deepEqual(await query(`select readings::int from ${name}`), [{ readings: 1 }]);
  assert.deepEqual(await store.open(table, 0, at(0)), at(1));
});

test("a refused row is handed over and the rest commit, but nothing commits if it cannot be kept", async () => {
  const { name, table, commit, refused } = await openTable();
  await query(`alter table ${name} add check (device not like 'bad%')`);
  const rows = ["a", "bad 1", "b", "c", "bad 2"].map((
    device,
  ) => ["closed", 0, [device], { readings: 1, mean: [0, 0], highest: null }]);
  await assert.rejects(commit(0, rows, () => Promise.reject(new Error("the log is down"))), /the log is down/);
  assert.deepEqual([await query(`table ${name}`), await store.open(table, 0, at(0))], [[], at(0)]);

  await commit(0, rows);
  assert.deepEqual(refused.map(({ row }) => row), [rows[1], rows[4]]);
  assert.match(refused[0].reason, /violates check constraint/);
  assert.deepEqual((await query(`select device from ${name} order by 1`)).map((row) => row.device), ["a", "b", "c"]);
});

test("keys of every type stay apart and stay as they are, null too", async () => {
  const shape = {
    at: timestamp(),
    'te"xt': z.string().nullish(),
    n: z.int().nullish(),
    on: z.boolean(),
    day: timestamp().nullish(),
  };
  const { name, commit } = await openTable(pipeline("p", [
    source("s", { schema: z.object(shape), time: "at", lateness: "0s" }).window(tumbling("1s"))
      .groupBy('te"xt', "n", "on", "day").aggregate("a", { total: count() }).to(postgresTable(uniqueName("t"))),
  ]));
  const texts = [
    null,
    "",
    "NULL",
    "\\",
    "\\\\",
    "\\x41",
    "A",
    '{"a",b}',
    "'); drop table x; --",
    "😀",
    crypto.getRandomValues(new Uint8Array(30_000)).toHex(),
  ];
  const keys = [...texts.map((text) => [text, null, true, null]), ["", 0, true, null], ["", 0, false, null], [
    "",
    0,
    false,
    0,
  ]];
  for (const offset of [0, 1]) await commit(offset, keys.map((key) => ["amend", -1000, key, { total: 1 }]));
  const rows = await query(`select "te""xt" as text, n::int, "on", day, total::int from ${name}`);
  assert.deepEqual(
    new Set(rows.map((row) => [row.text, row.n, row.on, row.day?.getTime() ?? null, row.total])),
    new Set(keys.map((key) => [...key, 2])),
  );
});

test("a table that does not fit, and bookkeeping of a later format, are refused", async () => {
  const name = uniqueName("t");
  await query(`create table ${name} (window_start timestamp, other int not null)`);
  await assert.rejects(
    openTable(readingsPipeline(name)),
    /window_start is timestamp without.*device is missing.*other needs a value/,
  );
  await openTable();
  await query("update tidemark_format set format = 2");
  await assert.rejects(openTable(), /tidemark_format says 2/);
  await query("update tidemark_format set format = 1");
});

test("a new column is added, but not beside a mismatch, and none is dropped", async () => {
  const name = uniqueName("t");
  const version = (columns) =>
    pipeline("p", [
      source("s", { schema: z.object({ at: timestamp(), n: z.int() }), time: "at", lateness: "0s" })
        .window(tumbling("1s")).aggregate("a", columns).to(postgresTable(name)),
    ]);
  await (await openTable(version({ total: count() }))).commit(0, [["closed", 0, [], { total: 5 }]]);
  await assert.rejects(openTable(version({ total: avg("n"), more: count() })), /total is bigint, and must be double/);
  await assert.rejects(openTable(version({ more: count() })), /total needs a value/);
  assert.deepEqual(Object.keys((await query(`table ${name}`))[0]), [
    "window_start",
    "window_end",
    "total",
    "is_closed",
  ]);

  const { commit } = await openTable(version({ mean: avg("n"), total: count() }));
  // The second was on its way when the pipeline changed.
  await commit(1, [["amend", 0, [], { mean: [8, 1], total: 1 }], ["closed", 1000, [], { total: 2 }]]);
  assert.deepEqual(await query(`select total::int, mean from ${name} order by window_start`), [{ total: 6, mean: 8 }, {
    total: 2,
    mean: null,
  }]);
});

test("a sink that freezes in the middle of a statement does not keep its successor out", async () => {
  const { table } = await openTable();
  // Forwards up to the first half of the upsert. Postgres does not count the silence that follows as idle time.
  const frozen = Promise.withResolvers();
  const proxy = createServer((client) => {
    const upstream = connect(server.port, "127.0.0.1");
    let isFrozen = false;
    for (const socket of [client, upstream]) {
      socket.on("error", () => {}).on("close", () => [client, upstream].forEach((end) => end.destroy()));
    }
    upstream.pipe(client);
    client.on("data", (data) => {
      if (!isFrozen) upstream.write(data);
      if (data.includes("insert into")) frozen.resolve(isFrozen = true);
    });
  }).listen(reservePort(), "127.0.0.1");
  await once(proxy, "listening");
  const zombie = new Database({ url: server.url.replace(`:${server.port}`, `:${proxy.address().port}`) });
  try {
    const changes = [["closed", 0, ["a"], { readings: 1, mean: [0, 0], highest: null }]];
    new PostgresStore(zombie).commit({ table, partition: 0, changes, from: at(0), to: at(1) }).catch(() => {});
    await frozen.promise;
    const opened = eventually(() => store.open(table, 0, at(0)));
    assert.deepEqual(
      await Promise.race([opened, once(AbortSignal.timeout(40_000), "abort").then(() => "still locked out")]),
      at(0),
    );
  } finally {
    await zombie.close();
    proxy.close();
  }
});

function openSales(options) {
  const name = uniqueName("t");
  const schema = z.object({ at: timestamp(), amount: decimal(2) });
  const totals = source(name, { schema, time: "at", lateness: "0s" }).window(tumbling("1m")).aggregate("s", {
    total: sum("amount"),
  });
  return openTable(pipeline(name, [totals.to(postgresTable(name, options(name)))]));
}

test("a sum of decimals is amended exactly, also past the digits of a double", async () => {
  const { name, commit } = await openSales(() => ({}));
  await commit(0, [["closed", 0, [], { total: 0.1 }], ["closed", 60_000, [], { total: "123456789012345678.91" }]]);
  await commit(1, [["amend", 0, [], { total: 0.2 }], ["amend", 60_000, [], { total: 0.01 }]]);
  assert.deepEqual(await query(`select total from ${name} order by 1`), [{ total: "0.3" }, {
    total: "123456789012345678.92",
  }]);
});

test("retention deletes a little at a time, back from the newest row or from now if that is earlier", async () => {
  const { name, table, commit } = await openSales(() => ({ retention: "1h" }));
  const count = async () => Number((await query(`select count(*) from ${name}`))[0].count);
  await commit(0, Array.from({ length: 1561 }, (_, minute) => ["closed", minute * 60_000, [], { total: 1 }]));
  assert.deepEqual([await store.deleteExpired(table), await count()], [true, 561]);
  assert.deepEqual([await store.deleteExpired(table), await count()], [false, 61]);
  await commit(1, [Date.now(), Date.now() + 20 * 3_600_000].map((startMs) => ["open", startMs, [], { total: 1 }]));
  assert.deepEqual([await store.deleteExpired(table), await count()], [false, 2]);
});

test("a view follows its table and its query, and one of the user's own is left alone", async () => {
  const { name, table, commit } = await openSales((name) => ({
    views: { [`${name}_v`]: `select count(*)::int as n from ${name}` },
  }));
  await commit(0, [["closed", 0, [], { total: 1 }]]);
  await store.keepViews(table);
  await query(`alter table ${name} rename to ${name}_old`);
  await store.open(table, 0, at(0));
  await store.keepViews(table);
  assert.deepEqual(await query(`table ${name}_v`), [{ n: 0 }]);
  const changed = (query) => store.keepViews({ ...table, views: { [`${name}_v`]: query } });
  assert.match(await changed("table not_loaded"), /Cannot make the view .* "not_loaded" does not exist/);
  assert.equal(await changed("select 'other' as kind"), undefined);
  await query(`comment on view ${name}_v is 'mine'`);
  await changed("select 8 as n");
  assert.deepEqual(await query(`table ${name}_v`), [{ kind: "other" }]);
});

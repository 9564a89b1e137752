import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import * as fc from "fast-check";
import { ValueVector } from "../../process/columns/vector.ts";
import { fileColumnFor } from "../../process/formats/file_columns.ts";
import { RowPacker, rowSizesOf } from "../../process/formats/parquet_rows.ts";
import { toBytes } from "../../support/text.ts";
import { dataFilesIn, deltalake, duckdb, filesIn } from "../../tests/support/lake.ts";
import { logOf, logOptions, NEVER } from "../../tests/support/logs.ts";
import { testWith } from "../../tests/support/needs.ts";
import { Sandbox } from "../../tests/support/sandbox.ts";
import { FolderStore } from "../stores/folder_store.ts";
import { Lake } from "./lake.ts";
import { statisticsOf } from "./statistics.ts";

const column = (name, type, scale) => ({ name, type, scale, isNullable: true });
const ID = column("id", "integer");

async function setUp() {
  const sandbox = new Sandbox();
  const log = await logOf(sandbox);
  const topic = await log.ensureTopic({ name: "rows", kind: "internal", partitions: 1 });
  const at = { topic: "rows", partition: 0 };
  let fromOffset = 0;
  const newLake = (store = new FolderStore(sandbox.dir)) =>
    new Lake({ ...logOptions(), log, store, onAvailability() {} });
  return {
    dir: sandbox.dir,
    newLake,
    /** Each part is [columns, hour, ...rows]. Returns a function that writes them, as one range, to a lake. */
    async range(...parts) {
      for (const [columns, hour, ...rows] of parts) {
        const packer = new RowPacker(columns, hour);
        const vectors = columns.map((_, index) => new ValueVector(rows.map((row) => row[index])));
        packer.add(vectors, Int32Array.from(rows.keys()), rowSizesOf(columns, vectors));
        await log.append({ ...at, records: [packer.takeRecord()] });
      }
      const range = { topic, partition: 0, fromOffset, toOffset: fromOffset = await log.offsetOf(at, "end") };
      return (lake = newLake()) => lake.write({ name: "t" }, range, NEVER);
    },
    [Symbol.asyncDispose]: () => log.close().then(() => sandbox[Symbol.asyncDispose]()),
  };
}

testWith(["peers"], "each type, and null, reads back in DuckDB and deltalake", async () => {
  await using setup = await setUp();
  const columns = ["integer", "text", "double", "boolean", "timestamp", "json"].map((type) =>
    column(`a_${type}`, type)
  );
  const full = [
    2 ** 53 - 1,
    "é😀",
    0.1,
    true,
    Date.UTC(9999, 0, 1, 0, 0, 0, 1),
    '{"a":1}',
    -303.72,
    "12345678901234567.89",
  ];
  await (await setup.range([
    [...columns, column("price", "decimal", 4), column("sum", "decimal", 2)],
    -1,
    full,
    full.map(() => null),
  ]))();

  const files = filesIn(setup.dir, "t");
  assert.deepEqual(
    (await duckdb(`describe select * exclude (date, hour) from ${files}`)).map((row) => row.column_type),
    ["BIGINT", "VARCHAR", "DOUBLE", "BOOLEAN", "TIMESTAMP WITH TIME ZONE", "VARCHAR", "DECIMAL(38,4)", "DECIMAL(38,2)"],
  );
  const rows = await duckdb(`select * exclude (date, hour) replace (sum::text as sum) from ${files}`);
  assert.deepEqual(rows.map(Object.values), [full.with(4, "9999-01-01T00:00:00.001Z"), full.map(() => null)]);
  assert.deepEqual(await duckdb(`select distinct compression from parquet_metadata('${setup.dir}/t/*/*/*')`), [{
    compression: "ZSTD",
  }]);
  // An Arrow schema would tell of dictionaries.
  const keys = await duckdb(`select key::text as key from parquet_kv_metadata('${setup.dir}/t/*/*/*') order by 1`);
  assert.deepEqual(keys.map(({ key }) => key), ["tidemark.format", "unused.arrow"]);
  // Each condition would skip the file if its statistic were wrong.
  const query =
    `select date, hour, price from t where a_text = 'é😀' and price = -303.72 and sum > 1 and a_boolean and a_double = 0.1`;
  assert.deepEqual(await deltalake(`${setup.dir}/t`, `result = sql("${query}")`), [{
    date: "1969-12-31",
    hour: 23,
    price: "-303.7200",
  }]);
});

testWith(
  ["peers"],
  "a new column needs no rewrite, and another type is refused before anything is written",
  async () => {
    await using setup = await setUp();
    await (await setup.range([[ID], 0, [1]]))();
    const [oldFile] = dataFilesIn(setup.dir, "t");
    await (await setup.range([[ID], 0, [2]], [[column("note", "text"), ID], 0, ["new", 3]], [[ID], 0, [4]]))();
    assert.deepEqual(
      await deltalake(`${setup.dir}/t`, 'result = [row["note"] for row in sql("select note from t order by id")]'),
      [null, null, "new", null],
    );
    await assert.rejects(
      await setup.range([[column("id", "text")], 0, ["5"]]),
      /it has id as "long", and the pipeline id as "string"/,
    );
    assert.deepEqual(dataFilesIn(setup.dir, "t").map((file) => file === oldFile), [true, false]);
  },
);

testWith(
  ["peers"],
  "another engine may compact, checkpoint and remove old commits, and no range comes twice",
  async () => {
    await using setup = await setUp();
    const running = setup.newLake();
    await (await setup.range([[ID], 0, [1]]))(running);
    const second = await setup.range([[ID], 0, [2]]);
    await second(running);
    await deltalake(
      `${setup.dir}/t`,
      `
table.alter.set_table_properties({"delta.logRetentionDuration": "interval 0 seconds"})
table.optimize.compact()
table.vacuum(retention_hours=0, enforce_retention_duration=False, dry_run=False)
table.create_checkpoint()
table.cleanup_metadata()`,
    );
    assert(!readdirSync(`${setup.dir}/t/_delta_log`).some((name) => /0[0-3]\.json/.test(name)));

    await second();
    await (await setup.range([[ID, column("note", "text")], 0, [3, "a"]]))(running);
    await (await setup.range([[ID], 0, [4]]))();
    const ids = [1, 2, 3, 4].map((id) => ({ id }));
    assert.deepEqual(
      await deltalake(
        `${setup.dir}/t`,
        'result = [sql("select id from t order by 1"), table.metadata().configuration]',
      ),
      [
        ids,
        { "delta.logRetentionDuration": "interval 0 seconds" },
      ],
    );
    assert.deepEqual(await duckdb(`select id from ${filesIn(setup.dir, "t")} order by 1`), ids);

    await deltalake(`${setup.dir}/t`, 'table.alter.add_constraint({"small": "id < 5"})');
    await assert.rejects(await setup.range([[ID], 0, [5]]), /delta.constraints.small, which Tidemark cannot honour/);
  },
);

test("a store that ignores If-None-Match is refused", async () => {
  await using setup = await setUp();
  const store = new FolderStore(setup.dir);
  const putIfAbsent = store.putIfAbsent.bind(store);
  store.putIfAbsent = (...args) => putIfAbsent(...args).then(() => true);
  await assert.rejects(
    (await setup.range([[ID], 0, [1]]))(setup.newLake(store)),
    /overwrites a file despite If-None-Match/,
  );
});

test("the bounds of text enclose it in the order of UTF-8", () => {
  const text = fc.string({ unit: fc.constantFrom("a", "b", "\ufffd", "😀", "a".repeat(31)) });
  const order = (value) => toBytes(value).toHex();
  fc.assert(
    fc.property(fc.array(text, { minLength: 1 }), (values) => {
      const texts = fileColumnFor(column("a", "text"));
      texts.add(new ValueVector(values), Int32Array.from(values.keys()));
      const { minValues, maxValues } = JSON.parse(statisticsOf([texts]));
      return values.every((value) => order(minValues.a) <= order(value) && order(value) <= order(maxValues.a));
    }),
    { seed: 1, numRuns: 2000 },
  );
});

/** Reads all that `pipeline.ts` has written, as its users would, and compares it with the oracle. */
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { eventually } from "../support/eventually.ts";
import { duckdb, filesIn, lakeOf } from "../support/lake.ts";
import { readJsonTopic } from "../support/logs.ts";
import { parseLines } from "../support/sandbox.ts";
import { checkRunning } from "./deployment.ts";
import { About, expectedOutputs } from "./oracle.ts";

/** Readers give these as text, or as numbers that are near the decimal. */
const MONEY = ["price", "revenue", "highest"];
const ESTIMATES = ["visitors", "median"];
const LAST_ROWS_LIMIT_MS = 15_000;

/** Waits until `status` shows no lag, so that a doubled row would have come by now, and checks every output. */
export async function checkFinished(deployment, copies) {
  await eventually(async () => {
    checkRunning(copies);
    const { code, stdout, stderr } = await deployment.runToday("status", "--json").ended;
    assert.equal(code, 0, stderr);
    assert.deepEqual(parseLines(stdout).filter(({ lag }) => lag !== 0), []);
  });
  // `status` reads one stage after another, so the last rows may still be on their way.
  const expected = expectedOutputs(deployment.traffic.sent);
  await eventually(() => {
    checkRunning(copies);
    return checkOutputs(deployment, expected);
  }, LAST_ROWS_LIMIT_MS);
}

async function checkOutputs({ sandbox, log, name }, { tables, topics, parquet, received }) {
  for (const [table, rows] of Object.entries(tables)) {
    checkRows(`the table ${table}`, await sandbox.rows(`select * from ${table}`), rows);
  }
  for (const [topic, rows] of Object.entries(topics)) {
    checkRows(`the topic ${topic}`, await readJsonTopic(log, `${name}.${topic}`), rows);
  }
  const lake = lakeOf(sandbox);
  for (const [prefix, rows] of Object.entries(parquet)) {
    checkRows(`the files of ${prefix}/`, await duckdb(`select * from ${filesIn(lake, prefix)}`), rows);
    const committed = `read_parquet([${filesInDeltaLog(join(lake, prefix)).map((path) => `'${path}'`)}])`;
    checkRows(`the Delta table ${prefix}/`, await duckdb(`select * from ${committed}`), rows);
  }
  checkRows("the custom sink", receivedRows(sandbox), received);
}

/** A file that is added twice is listed twice. */
function filesInDeltaLog(dir) {
  return readdirSync(join(dir, "_delta_log")).filter((file) => /^\d+\.json$/.test(file))
    .flatMap((file) => parseLines(readFileSync(join(dir, "_delta_log", file), "utf8")))
    .flatMap(({ add }) => add ? join(dir, decodeURIComponent(add.path)) : []);
}

/** A custom sink may get a row again, but only under the same id. */
function receivedRows({ dir }) {
  const byId = new Map();
  for (const file of readdirSync(dir).filter((file) => file.startsWith("received_"))) {
    for (const [id, row] of parseLines(readFileSync(join(dir, file), "utf8"))) {
      if (byId.has(id)) assert.deepEqual(row, byId.get(id), `The custom sink got two rows as ${id}.`);
      byId.set(id, row);
    }
  }
  const iso = (timeMs) => new Date(timeMs).toISOString();
  return [...byId.values()].map((row) => ({ ...row, since: iso(row.since), at: iso(row.at) }));
}

/** Compares the columns that the oracle gives, in any order of rows, and names only the first rows that differ. */
function checkRows(what, actual, expected) {
  const columns = Object.keys(expected[0] ?? actual[0] ?? {});
  const valueOf = (row, column) => {
    const value = row[column];
    if (column === "tags" && typeof value === "string") return JSON.parse(value);
    return MONEY.includes(column) && value !== null ? Number(Number(value).toFixed(6)) : value;
  };
  const exact = columns.filter((column) => !ESTIMATES.includes(column));
  const textOf = (row) => JSON.stringify(Object.fromEntries(exact.map((column) => [column, valueOf(row, column)])));

  const unmatched = Map.groupBy(expected, textOf);
  const surplus = [];
  for (const row of actual) {
    const twin = unmatched.get(textOf(row))?.pop();
    if (!twin) surplus.push(textOf(row));
    for (const column of ESTIMATES.filter((column) => twin && column in twin)) {
      const [given, right] = [row[column], twin[column]];
      if (right instanceof About ? right.accepts(given) : right === given) continue;
      assert.fail(`In ${what}, ${column} is ${given} and should be ${JSON.stringify(right)}: ${textOf(row)}`);
    }
  }
  const missing = [...unmatched.values()].flat().map(textOf);
  if (missing.length + surplus.length === 0) return;
  const sample = (rows) => rows.sort().slice(0, 3).join("\n");
  assert.fail(
    `Of ${expected.length} rows, ${what} lacks ${missing.length}:\n${sample(missing)}\n` +
      `It has ${surplus.length} others:\n${sample(surplus)}`,
  );
}

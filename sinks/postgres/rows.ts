import { mergeAccumulators, type RowChange } from "../../process/contract/window_row.ts";
import type { Column, Scalar } from "../../process/declare/columns.ts";
import { messageOf } from "../../support/errors.ts";
import type { RefusedRow } from "../table_store.ts";
import { quoteName, sqlStateOf, type Transaction } from "./database.ts";
import { SQL_TYPES, type TableShape } from "./table_shape.ts";

/** The classes of error that a row's own values cause: data, constraints, view checks, limits, a trigger's `raise`. */
const ROW_FAULT = /^(22|23|27|44|54|P0)/;

/** Applies changes, at most one for each row. Returns those that Postgres refused; all others are written. */
export async function writeChanges(
  transaction: Transaction,
  table: string,
  shape: TableShape,
  changes: readonly RowChange[],
): Promise<RefusedRow[]> {
  if (changes.length === 0) return [];
  try {
    await transaction.savepoint(async (inner) =>
      upsert(inner, table, shape, await amend(inner, table, shape, changes))
    );
    return [];
  } catch (error) {
    if (!ROW_FAULT.test(sqlStateOf(error) ?? "")) throw error;
    if (changes.length === 1) return [{ row: changes[0], reason: messageOf(error).slice(0, 500) }];
    const half = Math.ceil(changes.length / 2);
    return [
      ...await writeChanges(transaction, table, shape, changes.slice(0, half)),
      ...await writeChanges(transaction, table, shape, changes.slice(half)),
    ];
  }
}

/** Turns corrections into whole rows. Only the task that holds the partition's offset writes these keys. */
async function amend(
  transaction: Transaction,
  table: string,
  shape: TableShape,
  changes: readonly RowChange[],
): Promise<readonly RowChange[]> {
  const corrections = changes.filter(([kind]) => kind === "amend");
  if (corrections.length === 0) return changes;
  const wantedKey = shape.keyExpressions("wanted");
  const sameKey = shape.keyExpressions("stored").map((expression, index) => `${expression} = ${wantedKey[index]}`);
  // The limit keeps the planner to one index probe a key, whatever its statistics say.
  const found = await transaction.query<{ position: string; row: Record<string, unknown> }>(
    `select wanted.tidemark_position as position, match.row
     from ${unnest(shape.keyColumns)} with ordinality as wanted (${namesOf(shape.keyColumns)}, tidemark_position),
     lateral (select to_json(stored.*) as row from ${quoteName(table)} stored where ${
      sameKey.join(" and ")
    } limit 1) match`,
    byColumn(corrections.map((row) => shape.keyValuesOf(row))),
  );
  for (const { position, row } of found) {
    const [kind, startMs, key, values] = corrections[Number(position) - 1];
    const merged = mergeAccumulators(shape.node, shape.accumulatorsOf(row), values);
    corrections[Number(position) - 1] = [kind, startMs, key, merged];
  }
  return [...changes.filter(([kind]) => kind !== "amend"), ...corrections];
}

async function upsert(transaction: Transaction, table: string, shape: TableShape, rows: readonly RowChange[]) {
  await transaction.query(
    `insert into ${quoteName(table)} (${namesOf(shape.columns)}) select * from ${unnest(shape.columns)}
     on conflict (${shape.keyExpressions().join(", ")}) do update set ${shape.updates}`,
    byColumn(rows.map((row) => shape.valuesOf(row))),
  );
}

export function namesOf(columns: readonly Column[]): string {
  return columns.map(({ name }) => quoteName(name)).join(", ");
}

/** An array a column, so the number of rows is not bound by the limit on parameters. The server does the casts. */
function unnest(columns: readonly Column[]): string {
  return `unnest(${columns.map(({ type }, index) => `$${index + 1}::text[]::${SQL_TYPES[type]}[]`).join(", ")})`;
}

function byColumn(rows: readonly Scalar[][]): (string | null)[][] {
  return rows[0].map((_, index) => rows.map((row) => row[index] === null ? null : String(row[index])));
}

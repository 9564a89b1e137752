import type { Column, Scalar } from "../../process/api/columns.ts";
import { amended, type RowChange } from "../../process/formats/row_change.ts";
import { messageOf } from "../../support/errors.ts";
import { quoteName } from "../../support/sql.ts";
import { parseTimeMs } from "../../support/time.ts";
import { sqlStateOf, type Transaction } from "./database.ts";
import { SQL_TYPES, type TableLayout } from "./table_layout.ts";
import type { RefusedRow } from "./table_store.ts";

/** The classes of error that a row's own values cause: data, constraints, view checks, limits, a trigger's `raise`. */
export const ROW_FAULT = /^(22|23|27|44|54|P0)/;

/** Applies changes, at most one for each row. Returns those that Postgres refused; all others are written. */
export async function writeChanges(
  transaction: Transaction,
  table: string,
  layout: TableLayout,
  changes: readonly RowChange[],
): Promise<RefusedRow[]> {
  if (changes.length === 0) return [];
  try {
    await transaction.savepoint(async (inner) => {
      await drop(inner, table, layout, changes.filter(([kind]) => kind === "drop"));
      await upsert(
        inner,
        table,
        layout,
        await amend(inner, table, layout, changes.filter(([kind]) => kind !== "drop")),
      );
    });
    return [];
  } catch (error) {
    if (!ROW_FAULT.test(sqlStateOf(error) ?? "")) throw error;
    if (changes.length === 1) return [{ row: changes[0], reason: messageOf(error).slice(0, 500) }];
    const half = Math.ceil(changes.length / 2);
    return [
      ...await writeChanges(transaction, table, layout, changes.slice(0, half)),
      ...await writeChanges(transaction, table, layout, changes.slice(half)),
    ];
  }
}

/** Turns corrections into whole rows. Only the task that holds the partition's offset writes these keys. */
async function amend(
  transaction: Transaction,
  table: string,
  layout: TableLayout,
  changes: readonly RowChange[],
): Promise<readonly RowChange[]> {
  const corrections = changes.filter(([kind]) => kind === "amend");
  if (corrections.length === 0) return changes;
  // The limit keeps the planner to one index probe a key, whatever its statistics say.
  const found = await transaction.query<{ position: string; row: Record<string, unknown>; decimals: string[] }>(
    `select wanted.tidemark_position as position, match.*
     from ${unnest(layout.keyColumns)} with ordinality as wanted (${namesOf(layout.keyColumns)}, tidemark_position),
     lateral (
       select to_json(stored.*) as row, ${layout.decimalsOf("stored")} as decimals
       from ${quoteName(table)} stored where ${layout.sameKey("stored", "wanted")} limit 1
     ) match`,
    byColumn(corrections.map((row) => layout.keyValuesOf(row))),
  );
  for (const { position, row, decimals } of found) {
    const [at, stored] = [Number(position) - 1, layout.accumulatorsOf(row, decimals)];
    corrections[at] = amended(layout.shape, corrections[at], stored, parseTimeMs(row.window_end));
  }
  return [...changes.filter(([kind]) => kind !== "amend"), ...corrections];
}

async function drop(transaction: Transaction, table: string, layout: TableLayout, rows: readonly RowChange[]) {
  if (rows.length === 0) return;
  await transaction.query(
    `delete from ${quoteName(table)} stored using ${unnest(layout.keyColumns)} as wanted (${namesOf(layout.keyColumns)})
     where ${layout.sameKey("stored", "wanted")}`,
    byColumn(rows.map((row) => layout.keyValuesOf(row))),
  );
}

async function upsert(transaction: Transaction, table: string, layout: TableLayout, rows: readonly RowChange[]) {
  if (rows.length === 0) return;
  const key = layout.keyExpressions().join(", ");
  await transaction.query(
    `insert into ${quoteName(table)} as stored (${namesOf(layout.columns)}) select * from ${unnest(layout.columns)}
     ${key && `on conflict (${key}) do update set ${layout.updatesOf("stored")}`}`,
    byColumn(rows.map((row) => layout.valuesOf(row))),
  );
}

export function namesOf(columns: readonly Column[]): string {
  return columns.map(({ name }) => quoteName(name)).join(", ");
}

/** An array a column, so the number of rows is not bound by the limit on parameters. The server does the casts. */
function unnest(columns: readonly Column[]): string {
  return `unnest(${columns.map(({ type }, index) => `$${index + 1}::text[]::${SQL_TYPES[type]}[]`).join(", ")})`;
}

export function byColumn(rows: readonly Scalar[][]): (string | null)[][] {
  return rows[0].map((_, index) => rows.map((row) => row[index] === null ? null : String(row[index])));
}

import type { Column } from "../../process/api/columns.ts";
import type { Vector } from "../../process/columns/vector.ts";
import { type Changes, rowChangesOf } from "../../process/formats/change_blocks.ts";
import { amended, type RowChange } from "../../process/formats/row_change.ts";
import { settlingChanges } from "../../process/formats/settled_rows.ts";
import { messageOf } from "../../support/errors.ts";
import { quoteName } from "../../support/sql.ts";
import { formatTime } from "../../support/time.ts";
import { arrayLiteralOf } from "./array_literals.ts";
import { sqlStateOf, type Transaction } from "./database.ts";
import { SQL_TYPES, type TableLayout } from "./table_layout.ts";
import type { RefusedRow } from "./table_store.ts";

/** The classes of error that a row's own values cause: data, constraints, view checks, limits, a trigger's `raise`. */
export const ROW_FAULT = /^(22|23|27|44|54|P0)/;

const MAX_WINDOWS_A_QUERY = 20;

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
      const rows = await amend(inner, table, layout, changes.filter(([kind]) => kind !== "drop"));
      if (rows.length > 0) await insert(inner, table, layout, [layout.vectorsOf(rows)], "may exist");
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

/** As `writeChanges`, for closed rows in columns. Those that start after `newAfterMs` are not expected to be there yet. */
export async function writeClosed(
  transaction: Transaction,
  table: string,
  layout: TableLayout,
  closed: readonly Changes[],
  newAfterMs: number,
): Promise<RefusedRow[]> {
  if (closed.length === 0) return [];
  const isNew = ({ groups: { startsMs } }: Changes) => !startsMs.some((startMs) => startMs <= newAfterMs);
  try {
    await transaction.savepoint(async (inner) => {
      for (const [areNew, parts] of Map.groupBy(closed, isNew)) {
        await insert(
          inner,
          table,
          layout,
          parts.map((part) => layout.closedVectorsOf(part)),
          areNew ? "are new" : "may exist",
        );
      }
    });
    return [];
  } catch (error) {
    if (!ROW_FAULT.test(sqlStateOf(error) ?? "")) throw error;
    return await writeChanges(transaction, table, layout, closed.flatMap((part) => rowChangesOf(layout.shape, part)));
  }
}

/** Takes each identity out of the rows of those windows that it has left. No other task may write the table meanwhile. */
export async function settleWindows(
  transaction: Transaction,
  table: string,
  layout: TableLayout,
  startsMs: Iterable<number>,
): Promise<RefusedRow[]> {
  const refused: RefusedRow[] = [];
  for (const remaining = [...new Set(startsMs)]; remaining.length > 0;) {
    const found = await transaction.query<{ cells: (string | null)[] }>(
      `select ${layout.cellsOf("stored")} as cells from ${quoteName(table)} stored
       where ${quoteName(layout.shape.timeField!)} = any($1::text[]::timestamptz[])`,
      [remaining.splice(0, MAX_WINDOWS_A_QUERY).map(formatTime)],
    );
    const changes = settlingChanges(layout.shape, found.map(({ cells }) => layout.changeOf(cells)));
    refused.push(...await writeChanges(transaction, table, layout, changes));
  }
  return refused;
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
  const found = await transaction.query<{ position: string; cells: (string | null)[] }>(
    `select wanted.tidemark_position as position, match.*
     from ${unnest(layout.keyColumns)} with ordinality as wanted (${namesOf(layout.keyColumns)}, tidemark_position),
     lateral (
       select ${layout.cellsOf("stored")} as cells
       from ${quoteName(table)} stored where ${layout.sameKey("stored", "wanted")} limit 1
     ) match`,
    parametersOf(layout.keyColumns, [layout.keyVectorsOf(corrections)]),
  );
  for (const { position, cells } of found) {
    const at = Number(position) - 1;
    const [, , , state, endMs] = layout.changeOf(cells);
    corrections[at] = amended(layout.shape, corrections[at], state, endMs);
  }
  return [...changes.filter(([kind]) => kind !== "amend"), ...corrections];
}

async function drop(transaction: Transaction, table: string, layout: TableLayout, rows: readonly RowChange[]) {
  if (rows.length === 0) return;
  await transaction.query(
    `delete from ${quoteName(table)} stored using ${unnest(layout.keyColumns)} as wanted (${namesOf(layout.keyColumns)})
     where ${layout.sameKey("stored", "wanted")}`,
    parametersOf(layout.keyColumns, [layout.keyVectorsOf(rows)]),
  );
}

/** Each part has a vector for each column. Looking for a row that may exist takes Postgres about half as long again. */
async function insert(
  transaction: Transaction,
  table: string,
  layout: TableLayout,
  parts: readonly (readonly Vector[])[],
  rows: "are new" | "may exist",
): Promise<void> {
  const key = layout.keyExpressions().join(", ");
  await transaction.query(
    `insert into ${quoteName(table)} as stored (${namesOf(layout.columns)}) select ${selectList(layout.columns)}
     ${key && rows === "may exist" ? `on conflict (${key}) do update set ${layout.updatesOf("stored")}` : ""}`,
    parametersOf(layout.columns, parts),
  );
}

export function namesOf(columns: readonly Column[]): string {
  return columns.map(({ name }) => quoteName(name)).join(", ");
}

/** An array a column, so the number of rows is not bound by the limit on parameters. The server does the casts. */
function unnest(columns: readonly Column[]): string {
  return `unnest(${columns.map(arrayParameter).join(", ")})`;
}

/** The same rows as `unnest` gives. In a select list they are not stored on the way. */
function selectList(columns: readonly Column[]): string {
  return columns.map((column, index) => `unnest(${arrayParameter(column, index)})`).join(", ");
}

function arrayParameter({ type }: Column, index: number): string {
  return `$${index + 1}::text::${SQL_TYPES[type]}[]`;
}

function parametersOf(columns: readonly Column[], parts: readonly (readonly Vector[])[]): string[] {
  return columns.map((column, index) => arrayLiteralOf(column, parts.map((vectors) => vectors[index])));
}

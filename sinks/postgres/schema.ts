/** Creates what is missing, and refuses what does not fit. It never drops a column, or changes one's type. */
import type { Column } from "../../process/api/columns.ts";
import { isRowPerEvent } from "../../process/api/output.ts";
import type { TablePlan } from "../../process/plan/plan.ts";
import { UserError } from "../../support/errors.ts";
import { quoteName } from "../../support/sql.ts";
import type { Transaction } from "./database.ts";
import { ensureKeyIndex, indexesOf, indexName } from "./key_index.ts";
import { SQL_TYPES, TableLayout } from "./table_layout.ts";

const FORMAT = 1;
/** "tide" in ASCII. `create … if not exists` is not safe against itself, so sinks take turns. */
const SCHEMA_LOCK = 0x74696465;

/** Returns the layout by which the table is to be written. */
export async function ensureTable(transaction: Transaction, table: TablePlan): Promise<TableLayout> {
  const { name, shape, retentionMs } = table;
  const declared = new TableLayout(shape);
  await takeSchemaTurn(transaction);
  await ensureBookkeeping(transaction);
  if (!await exists(transaction, name)) await createTable(transaction, name, declared);
  const layout = await ensureKeyIndex(transaction, name, declared, await fitColumns(transaction, name, declared));

  // The key of windows begins with their time.
  const needsTimeIndex = !shape.windows && (isRowPerEvent(shape) || retentionMs !== undefined);
  if (needsTimeIndex && (await indexesOf(transaction, name, "time")).length === 0) {
    await transaction.query(
      `create index ${indexName(name, "time")} on ${quoteName(name)} (${quoteName(shape.timeField!)})`,
    );
  }
  return layout;
}

export async function takeSchemaTurn(transaction: Transaction): Promise<void> {
  await transaction.query("select pg_advisory_xact_lock($1)", [SCHEMA_LOCK]);
}

async function ensureBookkeeping(transaction: Transaction): Promise<void> {
  if (!await exists(transaction, "tidemark_format")) {
    await transaction.query(`
      create table tidemark_format (format integer primary key);
      insert into tidemark_format values (${FORMAT});
      create table if not exists tidemark_offsets (
        table_name text, partition integer, topic text not null, topic_id text not null, next_offset bigint not null,
        other_log_before timestamptz, primary key (table_name, partition)
      )`);
  }
  const [{ format }] = await transaction.query<{ format: number }>("select max(format) as format from tidemark_format");
  if (format !== FORMAT) {
    throw new UserError(
      `Cannot use this database: tidemark_format says ${format}, and this release reads format ${FORMAT}. Upgrade Tidemark.`,
    );
  }
  // Altering the table would wait for every running sink, even with `if not exists`.
  const marks = await transaction.query(
    "select from pg_attribute where attrelid = to_regclass('tidemark_offsets') and attname = 'mark'",
  );
  if (marks.length === 0) await transaction.query("alter table tidemark_offsets add mark text");
}

export function definitionsOf(columns: readonly Column[]): string {
  return columns.map(({ name, type, isNullable }) =>
    `${quoteName(name)} ${SQL_TYPES[type]}${isNullable ? "" : " not null"}`
  )
    .join(", ");
}

async function createTable(transaction: Transaction, name: string, { columns }: TableLayout): Promise<void> {
  // With no primary key, a table that a publication covers could not be updated.
  await transaction.query(`
    create table ${quoteName(name)} (${definitionsOf(columns)});
    alter table ${quoteName(name)} replica identity full`);
  // Offsets of a table that was dropped describe rows that are gone.
  await transaction.query("delete from tidemark_offsets where table_name = $1", [name]);
}

/**
 * If all else fits, it adds the columns that are new, and allows null in those that have become optional. Returns the
 * names of the table's columns that allowed null before.
 */
async function fitColumns(transaction: Transaction, name: string, layout: TableLayout): Promise<Set<string>> {
  const { columns } = layout;
  const found = await transaction.query<{ name: string; type: string; is_not_null: boolean; is_required: boolean }>(
    `select attname as name, format_type(atttypid, null) as type, attnotnull as is_not_null,
            attnotnull and not atthasdef and attidentity = '' as is_required
     from pg_attribute where attrelid = to_regclass($1) and attnum > 0 and not attisdropped`,
    [quoteName(name)],
  );
  const added = columns.filter((column) => layout.canAdd(column) && !found.some(({ name }) => name === column.name));
  const problems = [
    ...columns.filter((column) => !added.includes(column)).flatMap((column) => {
      const type = found.find((candidate) => candidate.name === column.name)?.type;
      if (type === SQL_TYPES[column.type]) return [];
      return `${column.name} is ${type ?? "missing"}, and must be ${SQL_TYPES[column.type]}`;
    }),
    ...found.filter((column) => column.is_required && !columns.some(({ name }) => name === column.name))
      .map((column) => `${column.name} needs a value that the pipeline does not give`),
  ];
  if (problems.length > 0) {
    throw new UserError(
      `Cannot write to the existing table ${name}: ${problems.join("; ")}. Alter, rename or drop it.`,
    );
  }
  for (const column of added) {
    await transaction.query(`alter table ${quoteName(name)} add ${definitionsOf([{ ...column, isNullable: true }])}`);
  }
  for (const column of found.filter(({ is_not_null }) => is_not_null)) {
    if (!columns.some(({ name, isNullable }) => name === column.name && isNullable)) continue;
    await transaction.query(`alter table ${quoteName(name)} alter ${quoteName(column.name)} drop not null`);
  }
  return new Set(found.filter(({ is_not_null }) => !is_not_null).map(({ name }) => name));
}

export async function exists(transaction: Transaction, relation: string): Promise<boolean> {
  const rows = await transaction.query("select where to_regclass($1) is not null", [quoteName(relation)]);
  return rows.length > 0;
}

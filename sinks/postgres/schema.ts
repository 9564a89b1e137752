/** Creates what is missing, and refuses what does not fit. It never changes or drops a column. */
import type { Column } from "../../process/api/columns.ts";
import { isRowPerEvent } from "../../process/api/output.ts";
import type { TablePlan } from "../../process/plan/plan.ts";
import { UserError } from "../../support/errors.ts";
import { quoteName } from "../../support/sql.ts";
import { type Transaction } from "./database.ts";
import { SQL_TYPES, TableLayout } from "./table_layout.ts";

const FORMAT = 1;
/** "tide" in ASCII. `create … if not exists` is not safe against itself, so sinks take turns. */
const SCHEMA_LOCK = 0x74696465;

export async function ensureTable(transaction: Transaction, table: TablePlan): Promise<void> {
  const { name, shape, retentionMs } = table;
  const layout = new TableLayout(shape);
  await takeSchemaTurn(transaction);
  await ensureBookkeeping(transaction);
  if (await exists(transaction, name)) await fitColumns(transaction, name, layout);
  else await createTable(transaction, name, layout);

  const indexes = await transaction.query<{ name: string }>(
    "select indexrelid::regclass::text as name from pg_index where indrelid = to_regclass($1)",
    [quoteName(name)],
  );
  const lacks = (kind: string) => !indexes.some((index) => index.name.includes(`_by_${kind}_`));
  if (lacks("key")) await createKeyIndex(transaction, name, layout);
  // The key of windows begins with their time.
  if (lacks("time") && !shape.windows && (isRowPerEvent(shape) || retentionMs !== undefined)) {
    await transaction.query(
      `create index ${indexName(name, "time")} on ${quoteName(name)} (${quoteName(shape.timeField)})`,
    );
  }
}

export async function takeSchemaTurn(transaction: Transaction): Promise<void> {
  await transaction.query("select pg_advisory_xact_lock($1)", [SCHEMA_LOCK]);
}

export async function createKeyIndex(transaction: Transaction, table: string, layout: TableLayout): Promise<void> {
  const key = layout.keyExpressions().join(", ");
  if (key) await transaction.query(`create unique index ${indexName(table, "key")} on ${quoteName(table)} (${key})`);
}

/** A table that was renamed keeps its indexes, and so their names. */
function indexName(table: string, kind: string): string {
  return quoteName(`${table.slice(0, 47)}_by_${kind}_${crypto.randomUUID().slice(0, 6)}`);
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

/** Adds the columns that are new, if all else fits. Older rows have null there. */
async function fitColumns(transaction: Transaction, name: string, layout: TableLayout): Promise<void> {
  const { columns } = layout;
  const found = await transaction.query<{ name: string; type: string; is_required: boolean }>(
    `select attname as name, format_type(atttypid, null) as type,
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
}

export async function exists(transaction: Transaction, relation: string): Promise<boolean> {
  const rows = await transaction.query("select where to_regclass($1) is not null", [quoteName(relation)]);
  return rows.length > 0;
}

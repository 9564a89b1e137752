/**
 * Reads and loads the lookup tables that live in Postgres. The user may own such a table, and change its rows. It holds
 * what the schema reads and not what that gives, or a transform would be applied twice.
 */
import { type Row, type Scalar, storable } from "../../process/api/columns.ts";
import type { LookupTable } from "../../process/api/lookup_table.ts";
import { checkSchema, Rejection } from "../../process/decode/event.ts";
import { type InputField, inputFieldsOf } from "../../process/decode/input_fields.ts";
import type { Found } from "../../process/plan/resources.ts";
import { messageOf, quote, UnavailableError, type UserError } from "../../support/errors.ts";
import { parseExactJson, toExactJson } from "../../support/exact_json.ts";
import { narrowed } from "../../support/integers.ts";
import { quoteName } from "../../support/sql.ts";
import { formatTime, parseTimeMs } from "../../support/time.ts";
import { type Database, sqlStateOf, type Transaction } from "./database.ts";
import { ROW_FAULT } from "./rows.ts";
import { definitionsOf, exists, takeSchemaTurn } from "./schema.ts";

const MAX_ROWS_A_STATEMENT = 5000;

/** Key types whose index a lookup can use, and the text that each can be cast from. */
const CASTS: Record<string, { readonly to: string; readonly from: Pick<RegExp, "test"> }> = {
  smallint: { to: "bigint", from: /^-?\d{1,18}$/ },
  integer: { to: "bigint", from: /^-?\d{1,18}$/ },
  bigint: { to: "bigint", from: { test: isInt64 } },
  uuid: { to: "uuid", from: /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/ },
};

/** A row of a file, as it was read and as the schema gave it. */
export interface EntryLine {
  readonly line: number;
  readonly cells: Row;
  readonly entry: Row;
}

export interface Load {
  readonly batches: AsyncIterable<readonly EntryLine[]> | Iterable<readonly EntryLine[]>;
  /** The fields that the file has, asked once a batch has come. An update leaves the others as they are. */
  givenFields?(): readonly string[] | undefined;
  refusal(cause: string): UserError;
}

/** Undefined if there is no such table. One that lacks a column is waited for, as the user can add that. */
export function readEntries(
  database: Database,
  table: LookupTable,
  keys: readonly string[],
): Promise<Map<string, Found> | undefined> {
  return database.transaction(`read the lookup table ${table.name}`, async (transaction) => {
    const types = await typesOf(transaction, table);
    if (types.size === 0) return undefined;
    const fields = fieldsIn(table, types, (cause) => new UnavailableError(`the table ${table.name}`, cause));
    const [key, cast] = [quoteName(table.key), CASTS[types.get(table.key)!]];
    const rows = await transaction.query<{ key: string; cells: (string | null)[] }>(
      `select ${key}::text as key, to_json(array[${fields.map(({ name }) => `${quoteName(name)}::text`)}]) as cells
       from ${quoteName(table.name)}
       where ${cast ? `${key} = any($1::text[]::${cast.to}[])` : `${key}::text = any($1::text[])`}`,
      [keys.filter((key) => cast ? cast.from.test(key) : storable(key) === key)],
    );
    return new Map(rows.map(({ key, cells }) => {
      const given = fields.flatMap((field, index) => cells[index] ? [[field.name, valueOf(field, cells[index])]] : []);
      const entry = checkSchema(table, Object.fromEntries(given));
      const problem = entry instanceof Rejection &&
        `the row of ${table.name} for ${quote(key)} is wrong: ${entry.reason}`;
      return [key, problem ? new Rejection(problem) : entry];
    }));
  });
}

/** In a transaction of its own, so that a long load holds up no sink that is starting. */
export function ensureLookupTable(database: Database, table: LookupTable): Promise<void> {
  const columns = inputFieldsOf(table).map((field) => ({ ...field, isNullable: !field.isRequired }));
  return database.transaction(`create the table ${table.name}`, async (transaction) => {
    await takeSchemaTurn(transaction);
    if (await exists(transaction, table.name)) return;
    await transaction.query(
      `create table ${quoteName(table.name)} (${definitionsOf(columns)}, primary key (${quoteName(table.key)}))`,
    );
  });
}

/** Adds and updates rows, all or none. Returns how many lines it was given. */
export function loadEntries(
  database: Database,
  table: LookupTable,
  { batches, givenFields, refusal }: Load,
): Promise<number> {
  return database.transaction(`load the table ${table.name}`, async (transaction) => {
    // It may wait for a slow pipe.
    await transaction.query("set local idle_in_transaction_session_timeout = 0");
    const types = await typesOf(transaction, table);
    const fields = fieldsIn(table, types, refusal);
    let count = 0;
    for await (const lines of batches) {
      const statement = upsertStatement(table, fields, types, givenFields?.());
      const latest = [...new Map(lines.map((line) => [String(line.entry[table.key]), line])).values()];
      const rows = latest.map(({ line, cells, entry }) => ({
        line,
        cells: fields.map((field) => cellOf(field, (field.name === table.key ? entry : cells)[field.name])),
      }));
      for (let start = 0; start < rows.length; start += MAX_ROWS_A_STATEMENT) {
        const problem = await upsert(transaction, statement, rows.slice(start, start + MAX_ROWS_A_STATEMENT));
        if (problem) throw refusal(problem);
      }
      count += lines.length;
    }
    return count;
  });
}

function isInt64(text: string): boolean {
  return /^-?\d{1,19}$/.test(text) && BigInt.asIntN(64, BigInt(text)) === BigInt(text);
}

async function typesOf(transaction: Transaction, table: LookupTable): Promise<Map<string, string>> {
  const found = await transaction.query<{ name: string; type: string }>(
    `select attname as name, format_type(atttypid, -1) as type
     from pg_attribute where attrelid = to_regclass($1) and attnum > 0 and not attisdropped`,
    [quoteName(table.name)],
  );
  return new Map(found.map(({ name, type }) => [name, type]));
}

/** Those that the table has columns for. */
function fieldsIn(
  table: LookupTable,
  types: ReadonlyMap<string, string>,
  failure: (cause: string) => Error,
): InputField[] {
  const fields = inputFieldsOf(table);
  const missing = fields.filter(({ name, isRequired }) => (isRequired || name === table.key) && !types.has(name));
  if (missing.length === 0) return fields.filter(({ name }) => types.has(name));
  throw failure(
    `the table has no column ${missing.map(({ name }) => name).join(" or ")}. ` +
      "Add that, or give Tidemark a database or a schema of its own in POSTGRES_URL",
  );
}

function cellOf({ type }: InputField, value: unknown): Scalar {
  if (value === undefined || value === null) return null;
  if (type === "timestamp") return formatTime(parseTimeMs(value)!);
  return type === "json" || typeof value === "object" ? toExactJson(value) : storable(value);
}

function valueOf({ type }: InputField, cell: string): unknown {
  if ((type === "integer" || type === "double") && /^-?\d+$/.test(cell)) return narrowed(BigInt(cell));
  if (type === "integer" || type === "double") return Number.isNaN(Number(cell)) ? cell : Number(cell);
  if (type === "boolean") return cell === "true" || (cell === "false" ? false : cell);
  try {
    return type === "json" ? parseExactJson(cell) : cell;
  } catch {
    return cell;
  }
}

function upsertStatement(
  { name, key }: LookupTable,
  fields: readonly InputField[],
  types: ReadonlyMap<string, string>,
  givenFields: readonly string[] | undefined,
): string {
  const names = fields.map((field) => quoteName(field.name));
  const casts = fields.map((field) => `${quoteName(field.name)}::${types.get(field.name)}`);
  const updates = names.filter((_, index) => givenFields?.includes(fields[index].name) ?? true).map((name) =>
    `${name} = excluded.${name}`
  );
  return `insert into ${quoteName(name)} (${names})
    select ${casts} from unnest(${names.map((_, index) => `$${index + 1}::text[]`)}) as given (${names})
    on conflict (${quoteName(key)}) do update set ${updates}`;
}

/** Returns what is wrong with the first line that Postgres refuses. */
async function upsert(
  transaction: Transaction,
  statement: string,
  rows: readonly { readonly line: number; readonly cells: Scalar[] }[],
): Promise<string | undefined> {
  try {
    await transaction.savepoint(async (inner) =>
      void await inner.query(statement, byColumn(rows.map(({ cells }) => cells)))
    );
  } catch (error) {
    // 21000: two spellings of one key, such as 7 and 007 in a column of numbers.
    if (!ROW_FAULT.test(sqlStateOf(error) ?? "") && sqlStateOf(error) !== "21000") throw error;
    if (rows.length === 1) return `line ${rows[0].line}: ${messageOf(error)}`;
    const half = Math.ceil(rows.length / 2);
    return await upsert(transaction, statement, rows.slice(0, half)) ??
      await upsert(transaction, statement, rows.slice(half));
  }
}

function byColumn(rows: readonly Scalar[][]): (string | null)[][] {
  return rows[0].map((_, index) => rows.map((row) => row[index] === null ? null : String(row[index])));
}

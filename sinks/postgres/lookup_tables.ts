/** Reads and loads the lookup tables that live in Postgres. The user may own such a table, and change its rows. */
import { Rejection, validate } from "../../process/contract/event.ts";
import type { Found } from "../../process/contract/resources.ts";
import { presentValue } from "../../process/contract/window_row.ts";
import { cellOf, type Row, storable } from "../../process/declare/columns.ts";
import type { LookupTable } from "../../process/declare/lookup_table.ts";
import { messageOf, quote, UserError } from "../../support/errors.ts";
import { type Database, quoteName, sqlStateOf, type Transaction } from "./database.ts";
import { byColumn, namesOf, ROW_FAULT } from "./rows.ts";
import { definitionsOf, exists, takeSchemaTurn } from "./schema.ts";

const MAX_ROWS_A_STATEMENT = 5000;

/** Key types whose index a lookup can use, and the text that each can be cast from. */
const CASTS: Record<string, { readonly to: string; readonly from: RegExp }> = {
  smallint: { to: "bigint", from: /^-?\d{1,18}$/ },
  integer: { to: "bigint", from: /^-?\d{1,18}$/ },
  bigint: { to: "bigint", from: /^-?(\d{1,18}|[1-8]\d{18})$/ },
  uuid: { to: "uuid", from: /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/ },
};

export interface NumberedEntry {
  readonly line: number;
  readonly entry: Row;
}

/** Undefined if there is no such table. Cells reach the schema as text, as they do from a file. */
export function readEntries(
  database: Database,
  table: LookupTable,
  keys: readonly string[],
): Promise<Map<string, Found> | undefined> {
  return database.transaction(`read the lookup table ${table.name}`, async (transaction) => {
    if (!await exists(transaction, table.name)) return undefined;
    const cast = CASTS[(await typesOf(transaction, table)).get(table.key)!];
    const key = quoteName(table.key);
    const rows = await transaction.query<{ key: string; cells: (string | null)[] }>(
      `select ${key}::text as key, to_json(array[${
        table.columns.map(({ name }) => `${quoteName(name)}::text`)
      }]) as cells
       from ${quoteName(table.name)}
       where ${cast ? `${key} = any($1::text[]::${cast.to}[])` : `${key}::text = any($1::text[])`}`,
      [keys.filter((key) => cast ? cast.from.test(key) : storable(key) === key)],
    );
    return new Map(rows.map(({ key, cells }) => {
      const given = table.columns.map(({ name }, index) => [name, cells[index]]).filter(([, cell]) => cell);
      const entry = validate(table, Object.fromEntries(given));
      const problem = entry instanceof Rejection &&
        `the row of ${table.name} for ${quote(key)} is wrong: ${entry.reason}`;
      return [key, problem ? new Rejection(problem) : entry];
    }));
  });
}

/** Adds and updates rows, all or none, in a table that it creates when missing. Returns how many it was given. */
export function loadEntries(
  database: Database,
  table: LookupTable,
  batches: AsyncIterable<readonly NumberedEntry[]> | Iterable<readonly NumberedEntry[]>,
  refusal: (cause: string) => UserError,
): Promise<number> {
  return database.transaction(`load the table ${table.name}`, async (transaction) => {
    // It may wait for a slow pipe.
    await transaction.query("set local idle_in_transaction_session_timeout = 0");
    const types = await typesOf(transaction, table);
    let count = 0;
    for await (const entries of batches) {
      for (let start = 0; start < entries.length; start += MAX_ROWS_A_STATEMENT) {
        const problem = await upsert(transaction, table, types, entries.slice(start, start + MAX_ROWS_A_STATEMENT));
        if (problem) throw refusal(problem);
      }
      count += entries.length;
    }
    return count;
  });
}

/** In a transaction of its own, so that a long load holds up no sink that is starting. */
export function ensureLookupTable(database: Database, { name, columns, key }: LookupTable): Promise<void> {
  return database.transaction(`create the table ${name}`, async (transaction) => {
    await takeSchemaTurn(transaction);
    if (await exists(transaction, name)) return;
    await transaction.query(
      `create table ${quoteName(name)} (${definitionsOf(columns)}, primary key (${quoteName(key)}))`,
    );
  });
}

async function typesOf(transaction: Transaction, table: LookupTable): Promise<Map<string, string>> {
  const found = await transaction.query<{ name: string; type: string }>(
    `select attname as name, format_type(atttypid, -1) as type
     from pg_attribute where attrelid = to_regclass($1) and attnum > 0 and not attisdropped`,
    [quoteName(table.name)],
  );
  const types = new Map(found.map(({ name, type }) => [name, type]));
  const missing = table.columns.map(({ name }) => name).filter((name) => !types.has(name));
  if (missing.length === 0) return types;
  throw new UserError(
    `Cannot use the table ${table.name} for lookups: it has no column ${missing.join(" or ")}. ` +
      "Add that, or give Tidemark a database or a schema of its own in POSTGRES_URL.",
  );
}

/** Returns what is wrong with the first line that Postgres refuses. */
async function upsert(
  transaction: Transaction,
  table: LookupTable,
  types: ReadonlyMap<string, string>,
  entries: readonly NumberedEntry[],
): Promise<string | undefined> {
  const { name, columns, key } = table;
  const cells = columns.map((column) => `${quoteName(column.name)}::${types.get(column.name)}`);
  const updates = columns.map((column) => `${quoteName(column.name)} = excluded.${quoteName(column.name)}`);
  try {
    await transaction.savepoint(async (inner) => {
      await inner.query(
        `insert into ${quoteName(name)} (${namesOf(columns)})
         select ${cells} from unnest(${columns.map((_, index) => `$${index + 1}::text[]`)}) as given (${
          namesOf(columns)
        })
         on conflict (${quoteName(key)}) do update set ${updates}`,
        byColumn(
          entries.map(({ entry }) => columns.map((column) => presentValue(column, cellOf(column, entry[column.name])))),
        ),
      );
    });
  } catch (error) {
    // 21: two spellings of one key, such as 7 and 007 in a column of numbers.
    if (!ROW_FAULT.test(sqlStateOf(error) ?? "") && sqlStateOf(error) !== "21000") throw error;
    if (entries.length === 1) return `line ${entries[0].line}: ${messageOf(error)}`;
    const half = Math.ceil(entries.length / 2);
    return await upsert(transaction, table, types, entries.slice(0, half)) ??
      await upsert(transaction, table, types, entries.slice(half));
  }
}

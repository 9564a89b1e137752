/** The unique index by which a row is found. Its expressions depend on which of the keys can be null. */
import { quoteName } from "../../support/sql.ts";
import { sqlStateOf, type Transaction } from "./database.ts";
import { TableLayout } from "./table_layout.ts";

const NO_FITTING_INDEX = "42P10";

/** A table that was renamed keeps its indexes, and so their names. */
export function indexName(table: string, kind: "key" | "time"): string {
  return quoteName(`${table.slice(0, 47)}_by_${kind}_${crypto.randomUUID().slice(0, 6)}`);
}

export async function indexesOf(transaction: Transaction, table: string, kind: "key" | "time"): Promise<string[]> {
  const indexes = await transaction.query<{ name: string }>(
    "select indexrelid::regclass::text as name from pg_index where indrelid = to_regclass($1)",
    [quoteName(table)],
  );
  return indexes.map(({ name }) => name).filter((name) => new RegExp(`_by_${kind}_[0-9a-f]{6}"?$`).test(name));
}

export async function createKeyIndex(transaction: Transaction, table: string, layout: TableLayout): Promise<void> {
  const key = layout.keyExpressions().join(", ");
  if (key) await transaction.query(`create unique index ${indexName(table, "key")} on ${quoteName(table)} (${key})`);
}

/**
 * Makes the index, or replaces it if a key has become optional. Returns the layout that fits it. A key that is required
 * again is still taken for optional, since older rows and changes that are on their way may have null there.
 */
export async function ensureKeyIndex(
  transaction: Transaction,
  table: string,
  declared: TableLayout,
  nullableColumns: ReadonlySet<string>,
): Promise<TableLayout> {
  if (declared.keyColumns.length === 0) return declared;
  const existing = await indexesOf(transaction, table, "key");
  const keys = declared.shape.keys.map((key) => nullableColumns.has(key.name) ? { ...key, isNullable: true } : key);
  const lenient = new TableLayout({ ...declared.shape, keys });
  for (const layout of existing.length > 0 ? [declared, lenient] : []) {
    if (await hasIndexFor(transaction, table, layout)) return layout;
  }
  await createKeyIndex(transaction, table, lenient);
  for (const name of existing) await transaction.query(`drop index ${name}`);
  return lenient;
}

/** Postgres itself is asked, as it spells an index's expressions in its own way. */
async function hasIndexFor(transaction: Transaction, table: string, layout: TableLayout): Promise<boolean> {
  const key = layout.keyExpressions().join(", ");
  try {
    await transaction.savepoint(async (inner) =>
      void await inner.query(`explain insert into ${quoteName(table)} default values on conflict (${key}) do nothing`)
    );
    return true;
  } catch (error) {
    if (sqlStateOf(error) === NO_FITTING_INDEX) return false;
    throw error;
  }
}

import { createHash } from "node:crypto";
import { messageOf } from "../../support/errors.ts";
import { quoteName } from "../../support/sql.ts";
import { sqlStateOf, type Transaction } from "./database.ts";

const MARK = "Kept by Tidemark: ";
/** A query that is wrong or names what is not there yet, and a view that others depend on. */
const VIEW_FAULT = /^(42|2B|22|0A)/;
const OTHER_COLUMNS = "42P16";

/**
 * A view's comment says which query and table it was made from: replacing it needlessly would wait for its readers, and it
 * follows a table that is renamed. One without that comment is the user's own. Returns why it could not be made, if so.
 */
export async function ensureView(
  transaction: Transaction,
  name: string,
  query: string,
  table: string,
): Promise<string | undefined> {
  const [found] = await transaction.query<{ exists: boolean; comment: string | null; table_id: string }>(
    `select to_regclass($1) is not null as exists, obj_description(to_regclass($1), 'pg_class') as comment,
            to_regclass($2)::oid::text as table_id`,
    [quoteName(name), quoteName(table)],
  );
  const mark = `${MARK}${createHash("sha256").update(`${found.table_id} ${query}`).digest("hex").slice(0, 16)}`;
  if (found.exists && (!found.comment?.startsWith(MARK) || found.comment === mark)) return;
  const attempt = (...statements: string[]) =>
    transaction.savepoint(async (inner) => {
      for (const statement of [...statements, `comment on view ${quoteName(name)} is '${mark}'`]) {
        await inner.query(statement);
      }
    });
  const create = `create or replace view ${quoteName(name)} as ${query}`;
  try {
    // Replacing keeps its grants, so it is dropped only where its columns have changed.
    await attempt(create).catch((error: unknown) =>
      sqlStateOf(error) === OTHER_COLUMNS ? attempt(`drop view ${quoteName(name)}`, create) : Promise.reject(error)
    );
  } catch (error) {
    if (!VIEW_FAULT.test(sqlStateOf(error) ?? "")) throw error;
    return `Cannot make the view ${name} yet: ${messageOf(error)}`;
  }
}

import type { RowChange } from "../../process/formats/row_change.ts";
import type { TablePlan } from "../../process/plan/plan.ts";
import { UserError } from "../../support/errors.ts";
import { quoteName } from "../../support/sql.ts";
import type { Database } from "./database.ts";
import { TableLayout } from "./table_layout.ts";

/** They are held in memory, and go into one commit of each task. */
const MAX_ROWS = 500_000;

/** The closed rows of a table of windows that end after that time. */
export function readClosedRows(database: Database, { name, shape }: TablePlan, afterMs: number): Promise<RowChange[]> {
  const layout = new TableLayout(shape);
  return database.transaction(`read the table ${name}`, async (transaction) => {
    const found = await transaction.query<{ cells: (string | null)[] }>(
      `select ${layout.cellsOf("stored")} as cells from ${quoteName(name)} stored
       where is_closed and 1000 * extract(epoch from window_end) > $1::text::float8 limit ${MAX_ROWS + 1}`,
      [String(afterMs)],
    );
    if (found.length <= MAX_ROWS) return found.map(({ cells }) => layout.changeOf(cells));
    throw new UserError(
      `Cannot go back that far: over ${MAX_ROWS} rows of ${name} would open again. Give a later --to.`,
    );
  });
}

import { quote, UserError } from "../../support/errors.ts";

const KINDS = ["figures", "columns", "lines", "bars", "table", "map"] as const;

export interface Panel {
  readonly title: string;
  /**
   * What the query gives:
   * - `figures`: one row, with a figure in each column.
   * - `columns`, `lines`: `time`, and a column for each series or else `series` and `value`. It may give `is_closed`.
   * - `bars`: `label` and `value`. It may give `open`, the part of the value that is in open windows.
   * - `table`: any columns.
   * - `map`: `lat`, `lon`, `label`, and a `value` from 0 to 1.
   */
  readonly kind: typeof KINDS[number];
  /**
   * SQL. `$rows(TABLE)` stands for that table's rows in the range that is shown, with two more columns: `time`, which is theirs
   * rounded for a chart, and `weight`, by which sums are to be multiplied. `$from` and `$to` are the range's ends.
   */
  readonly query: string;
  /** Shown beside the title. */
  readonly unit?: string;
  /** In sixths of the page. By default 3. */
  readonly width?: 2 | 3 | 4 | 6;
  /** A level to mark in a chart over time. */
  readonly threshold?: number;
  /** The column of a table to draw as bars. */
  readonly bar?: string;
}

export interface PageOptions {
  readonly title: string;
  readonly panels: readonly Panel[];
  /** The commands that would fill it, shown while it is empty. A first word `tidemark` is shown as the user runs it. */
  readonly hints?: readonly string[];
  /** Whose data it shows. */
  readonly credit?: { readonly text: string; readonly url: string };
}

/** A pipeline's page of the dashboard. */
export interface Page extends PageOptions {
  /** @internal */
  readonly isPage: true;
}

/** List it among a pipeline's outputs. Without one, each of the pipeline's tables gets panels of its own. */
export function page(options: PageOptions): Page {
  for (const { title, kind, query } of options.panels) {
    if (KINDS.includes(kind) && typeof query === "string") continue;
    throw new UserError(
      `Cannot declare the panel ${quote(title)}: it needs a query, and a kind among ${KINDS.join(", ")}.`,
    );
  }
  return { ...options, isPage: true };
}

const ROWS = /\$rows\((\w+)\)/g;

export function tablesIn({ query }: Panel): string[] {
  return [...query.matchAll(ROWS)].map(([, table]) => table);
}

/** Fills in a panel's query. */
export function expandQuery({ query }: Panel, from: string, to: string, rowsOf: (table: string) => string): string {
  return query.replace(/\$(from|to)\b/g, (_, end) => end === "from" ? from : to).replace(
    ROWS,
    (_, table) => rowsOf(table),
  );
}

/** How a step's rows are laid out in a table. */
import {
  type Accumulators,
  presentValue,
  type RowChange,
  visibleColumns,
  visibleValues,
} from "../../process/contract/window_row.ts";
import type { Column, ColumnType, Scalar } from "../../process/declare/columns.ts";
import type { StepNode } from "../../process/declare/graph.ts";
import { parseTimeMs } from "../../support/time.ts";
import { quoteName } from "./database.ts";

/** Spelled as `format_type` does. */
export const SQL_TYPES: Record<ColumnType, string> = {
  text: "text",
  integer: "bigint",
  double: "double precision",
  boolean: "boolean",
  timestamp: "timestamp with time zone",
  json: "json",
};

/** Stands in for null in the key's index, since Postgres 14 cannot make nulls equal there. */
const NULL_STAND_INS: Record<ColumnType, string> = {
  text: "''",
  integer: "0",
  double: "0",
  boolean: "false",
  timestamp: "'epoch'",
  json: "'null'",
};

const ACCUMULATORS: Column = { name: "accumulators", type: "json", isNullable: true };

export class TableShape {
  readonly columns: readonly Column[];
  /** The window's start, if there is one, and the step's keys. */
  readonly keyColumns: readonly Column[];

  constructor(readonly node: StepNode) {
    const visible = visibleColumns(node);
    this.columns = node.reducer.hidden ? [...visible, ACCUMULATORS] : visible;
    this.keyColumns = node.windows ? [visible[0], ...node.keys] : node.keys;
  }

  /** What an upsert sets. */
  get updates(): string {
    return this.columns.filter((column) => !this.keyColumns.some(({ name }) => name === column.name))
      .map(({ name }) => `${quoteName(name)} = excluded.${quoteName(name)}`).join(", ");
  }

  /** What the unique index holds. */
  keyExpressions(alias?: string): string[] {
    return this.keyColumns.flatMap(({ name, type, isNullable }) => {
      const column = alias ? `${alias}.${quoteName(name)}` : quoteName(name);
      const value = isNullable ? `coalesce(${column}, ${NULL_STAND_INS[type]})` : column;
      const indexed = type === "text" ? boundedText(value) : value;
      return isNullable ? [`(${column} is null)`, `(${indexed})`] : [`(${indexed})`];
    });
  }

  /** In the order of `columns`. */
  valuesOf(row: RowChange): Scalar[] {
    const values = visibleValues(this.node, row).map((value, index) => presentValue(this.columns[index], value));
    const { reducer } = this.node;
    return reducer.hidden ? [...values, JSON.stringify(reducer.hidden(row[3]))] : values;
  }

  /** In the order of `keyColumns`. */
  keyValuesOf([, startMs, key]: RowChange): Scalar[] {
    return (this.node.windows ? [startMs, ...key] : key).map((value, index) =>
      presentValue(this.keyColumns[index], value)
    );
  }

  /** Reads them back from a stored row, as `to_json` gives it. */
  accumulatorsOf(stored: Record<string, unknown>): Accumulators {
    const { reducer } = this.node;
    const results = reducer.columns.map(({ name, type }) =>
      (type === "timestamp" ? parseTimeMs(stored[name]) ?? null : stored[name]) as Scalar
    );
    return reducer.recover(results, stored[ACCUMULATORS.name])!;
  }
}

/**
 * An index entry cannot exceed 2,704 bytes, so long text goes in as its digest, doubled to a length that short text
 * never has. Of the ways to get at text's bytes, only `decode` is immutable.
 */
function boundedText(value: string): string {
  const digest = String.raw`encode(sha256(decode(replace(${value}, E'\\', E'\\\\'), 'escape')), 'hex')`;
  return `case when octet_length(${value}) < 128 then ${value} else repeat(${digest}, 2) end`;
}

/** How a windowed step's rows are laid out in a table. */
import {
  type Accumulators,
  presentValue,
  type RowChange,
  visibleColumns,
  visibleValues,
} from "../../process/contract/window_row.ts";
import type { Column, ColumnType, Scalar } from "../../process/declare/columns.ts";
import type { WindowNode } from "../../process/declare/graph.ts";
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
  /** The window's start and the step's keys. */
  readonly keyColumns: readonly Column[];
  readonly #keepsAccumulators: boolean;

  constructor(readonly node: WindowNode) {
    const visible = visibleColumns(node);
    this.#keepsAccumulators = node.measures.some(({ fold }) => fold.hidesState);
    this.columns = this.#keepsAccumulators ? [...visible, ACCUMULATORS] : visible;
    this.keyColumns = [visible[0], ...node.keys];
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
    if (!this.#keepsAccumulators) return values;
    const hidden = this.node.measures.flatMap(({ name, fold }, index) =>
      fold.hidesState ? [[name, row[3][index]]] : []
    );
    return [...values, JSON.stringify(Object.fromEntries(hidden))];
  }

  /** In the order of `keyColumns`. */
  keyValuesOf([, startMs, key]: RowChange): Scalar[] {
    return [startMs, ...key].map((value, index) => presentValue(this.keyColumns[index], value));
  }

  /** Reads them back from a stored row, as `to_json` gives it. */
  accumulatorsOf(stored: Record<string, unknown>): Accumulators {
    const hidden = (stored[ACCUMULATORS.name] ?? {}) as Record<string, unknown>;
    return this.node.measures.map(({ name, fold }) => (fold.hidesState ? hidden[name] : stored[name]) ?? fold.create());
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

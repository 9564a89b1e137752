/** The steps without state, as nodes. */
import { z } from "zod";
import { quote, UserError } from "../../support/errors.ts";
import { isObject } from "../../support/json.ts";
import { rootOf, valueIn, withValueBelow } from "../columns/paths.ts";
import { valueOf, ValueVector } from "../columns/vector.ts";
import { checkCallback, checkColumnNames } from "./checks.ts";
import { type Column, findColumn, objectColumn, resultColumn, type Row, withColumns } from "./columns.ts";
import { type RowNode, timeFieldAfter, type TransformNode } from "./graph.ts";
import type { LookupTable } from "./lookup_table.ts";
import { matcherOf } from "./pattern.ts";
import { MAX_ROWS_A_CALL, rowCheckerOf } from "./row_checker.ts";
import { fitCheckOf } from "./value_checks.ts";

type OfRow<Result> = (row: Row) => Result;

export function filterOf(input: RowNode, keep: OfRow<unknown> | object): TransformNode {
  if (typeof keep === "function") {
    const checkFit = fitCheckOf(input.columns);
    return transformOf(input, {
      name: nameOf(input, "filter", keep),
      columns: input.columns,
      apply: (batch, { reject }) => batch.map((row) => keep(row) ? checkFit(row) : undefined, reject),
    });
  }
  const { fields, columns, testIn } = matcherOf("filter", input.columns, keep);
  return transformOf(input, {
    name: `${input.name}.filter`,
    onlyReads: fields,
    columns,
    apply: (batch) => batch.where(testIn(batch)),
  });
}

export function mapOf(input: RowNode, schema: z.ZodType<object>, convert: OfRow<unknown>): TransformNode {
  const name = nameOf(input, "map", convert ?? schema);
  const { columns, check } = rowCheckerOf(name, schema);
  return transformOf(input, {
    name,
    columns,
    apply: (batch, { reject }) => batch.map((row) => check(convert(row)), reject),
  });
}

export function extendOf(input: RowNode, shape: z.ZodRawShape, compute: OfRow<unknown>): TransformNode {
  const name = nameOf(input, "extend", compute ?? shape);
  if (!isObject(shape) || "_zod" in shape) {
    throw new UserError(
      `Cannot declare the step ${name}: expected a schema for each new field, as in { total: z.number() }.`,
    );
  }
  const { columns, check } = rowCheckerOf(name, z.object(shape));
  const checkFit = fitCheckOf(input.columns);
  const extended = (row: Row) => {
    const added = check(compute(row));
    checkFit(row);
    for (const { name } of columns) row[name] = added[name];
    return row;
  };
  return transformOf(input, {
    name,
    columns: withColumns(input.columns, columns),
    apply: (batch, { reject }) => batch.shared().map(extended, reject),
  });
}

export function selectOf(input: RowNode, parts: readonly unknown[]): TransformNode {
  const find = (field: unknown) => findColumn(input.columns, field as string, "select");
  const chosen = parts.flatMap((part) =>
    isObject(part)
      ? Object.entries(part).map(([name, field]) => ({
        field: find(field),
        column: { ...resultColumn(find(field)), name },
      }))
      : [{ field: find(part), column: resultColumn(find(part)) }]
  );
  if (chosen.length === 0) throw new UserError("Cannot select nothing: name at least one field.");
  const name = `${input.name}.select`;
  checkColumnNames(name, chosen.map(({ column }) => column.name));
  return transformOf(input, {
    name,
    onlyReads: chosen.map(({ field }) => rootOf(field)),
    dropsOthers: true,
    columns: chosen.map(({ column }) => column),
    apply: (batch) => batch.only(new Map(chosen.map(({ field, column }) => [column.name, batch.vectorFor(field)]))),
  });
}

export function flatMapOf(input: RowNode, schema: z.ZodType<object>, expand: OfRow<Iterable<unknown>>): TransformNode {
  const name = nameOf(input, "flatMap", expand ?? schema);
  const { columns, check } = rowCheckerOf(name, schema);
  const rowsOf = (row: Row) => {
    const rows: Row[] = [];
    const results = expand(row);
    if (!results?.[Symbol.iterator]) throw new Error(`it must give a list, and gave ${quote(results)}`);
    for (const result of results) {
      if (rows.push(check(result)) > MAX_ROWS_A_CALL) throw new Error(`it gave over ${MAX_ROWS_A_CALL} rows`);
    }
    return rows;
  };
  return transformOf(input, {
    name,
    columns,
    expands: true,
    apply: (batch, { reject }) => batch.flatMap(rowsOf, reject),
  });
}

export function geolocateOf(input: RowNode, field: string, address: string): TransformNode {
  const column = findColumn(input.columns, field, "geolocate");
  if (!["keep", "truncate", "drop"].includes(address)) {
    throw new UserError(`Cannot ${quote(address)} an address: expected "keep", "truncate" or "drop".`);
  }
  const added = ["country", "city"].map((name): Column => ({ name, type: "text", isNullable: false }));
  const [root, ...below] = column.path ?? [field];
  return transformOf(input, {
    name: `geolocate(${field})`,
    onlyReads: [root],
    // A column whose values change is another column, and no longer tells an updating table's rows apart.
    columns: withColumns(input.columns.map((own) => own.name === root && address !== "keep" ? { ...own } : own), added),
    apply(batch, context) {
      const addresses = batch.vectorFor(column);
      const located = batch.with(context.locate(addresses));
      if (address === "keep") return located;
      const roots = batch.vector(root);
      const kept = Array.from(batch.timesMs, (_, row) => {
        const text = address === "drop" ? "" : context.truncate(addresses.fieldAt(row));
        return below.length === 0 ? text : withValueBelow(valueOf(roots.fieldAt(row)), below, text);
      });
      return located.with({ [root]: new ValueVector(kept) });
    },
  });
}

export function lookupOf(
  input: RowNode,
  table: LookupTable,
  { by, as, otherwise }: { by: string; as: string; otherwise?(row: Row, entries: readonly Row[]): Row | undefined },
): TransformNode {
  const column = findColumn(input.columns, by, `look up ${table.name} by`);
  if (otherwise && !table.file) {
    throw new UserError(`Cannot use "otherwise" with ${table.name}: only a table in a file is held whole.`);
  }
  const checkFit = fitCheckOf(input.columns);
  return transformOf(input, {
    name: `lookup(${table.name})`,
    columns: withColumns(input.columns, [objectColumn(as, table.columns, true)]),
    lookup: { table, by: column },
    apply: (batch, context) =>
      batch.map((row) => {
        const key = valueIn(row, column) ?? null;
        const match = key === null ? undefined : context.entryOf(String(key));
        if (match || !otherwise) return { ...row, [as]: match ?? null };
        const entry = otherwise(row, context.entriesOf(table));
        return { ...checkFit(row), [as]: entry ?? null };
      }, context.reject),
  });
}

/** For messages. A function with no name is told by the steps that lead to it. */
function nameOf(input: RowNode, step: string, callback: unknown): string {
  const label = checkCallback(step, callback);
  return label === step ? `${input.name}.${step}` : label;
}

function transformOf(input: RowNode, step: Omit<TransformNode, "kind" | "input" | "timeField">): TransformNode {
  return { ...step, kind: "transform", input, timeField: timeFieldAfter(input) };
}

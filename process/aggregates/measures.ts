/** Binds a step's aggregates to the columns of its input. */
import { UserError } from "../../support/errors.ts";
import { checkCallback } from "../api/checks.ts";
import { type Column, findColumn, type Row } from "../api/columns.ts";
import { matcherOf } from "../api/pattern.ts";
import type { Batch, Reject } from "../columns/batch.ts";
import { rootOf } from "../columns/paths.ts";
import { ValueVector, type Vector } from "../columns/vector.ts";
import type { Measure } from "./accumulators.ts";
import type { Aggregate } from "./aggregates.ts";

export interface BoundMeasure extends Measure {
  readonly column: Column;
  /** It is stored. */
  readonly definition: string;
  /** The fields that it reads. It may read any if this is undefined. */
  readonly reads: readonly string[] | undefined;
  readonly conditions: readonly Condition[];
}

interface Condition {
  readonly signature: string;
  readonly fields?: readonly string[];
  /** `rows` gives the batch's rows as objects, which are made once for all conditions. */
  testIn(batch: Batch, rows: () => readonly Row[]): (row: number) => unknown;
}

export function measuresOf(aggregates: Readonly<Record<string, Aggregate>>, input: readonly Column[]): BoundMeasure[] {
  const growingCount = Object.values(aggregates).filter((aggregate) => aggregate?.grows).length;
  return Object.entries(aggregates).map(([name, aggregate]): BoundMeasure => {
    if (!aggregate?.foldOver) {
      throw new UserError(`Cannot declare the column ${name}: expected an aggregate, such as count().`);
    }
    const fold = aggregate.foldOver(input, growingCount);
    const fields = aggregate.fields?.map((field) => findColumn(input, field, "aggregate"));
    const conditions = (aggregate.conditions ?? []).map((condition) => conditionOf(condition, input));
    const reads = [fields?.map(rootOf), ...conditions.map(({ fields }) => fields)];
    const mayBeEmpty = conditions.length > 0 && fold.result(fold.create()) === null;
    return {
      name,
      fold,
      // No column can have a NUL in its name.
      field: fold.prepare ? { name: `\0${name}` } : fields?.[0],
      conditionField: conditions.length > 0 ? `\0\0${name}` : undefined,
      column: { name, ...fold.column, ...mayBeEmpty && { isNullable: true } },
      definition: [aggregate.signature, ...conditions.map(({ signature }) => signature)].join(" where "),
      reads: reads.includes(undefined) ? undefined : reads.flat() as string[],
      conditions,
    };
  });
}

/** Runs the users' functions, and adds what they give as the fields that the measures read. */
export function prepared(measures: readonly BoundMeasure[], batch: Batch, reject: Reject): Batch {
  let made: readonly Row[] | undefined;
  const rows = () => made ??= batch.shared().rows();
  const vectorOf = (valueAt: (row: number) => unknown) => {
    const values = new Array<unknown>(batch.length);
    for (let row = 0; row < values.length; row++) {
      try {
        values[row] = valueAt(row);
      } catch (error) {
        reject(batch.origins[row], error);
      }
    }
    return new ValueVector(values);
  };
  const added: Record<string, Vector> = {};
  for (const { fold, field, conditions, conditionField } of measures) {
    const tests = conditions.map((condition) => condition.testIn(batch, rows));
    const meets = conditionField
      ? added[conditionField] = vectorOf((row) => tests.every((test) => test(row)))
      : undefined;
    if (!fold.prepare) continue;
    const own = batch.shared().rows();
    added[field!.name] = vectorOf((row) => !meets || meets.fieldAt(row) ? fold.prepare!(own[row]) : null);
  }
  return batch.with(added);
}

function conditionOf(given: unknown, input: readonly Column[]): Condition {
  if (typeof given !== "function") return matcherOf("where", input, given);
  checkCallback("where", given);
  return {
    signature: "a function holds",
    testIn(_, rows) {
      const all = rows();
      return (row) => given(all[row]);
    },
  };
}

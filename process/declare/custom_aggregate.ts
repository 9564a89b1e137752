import { z } from "zod";
import { messageOf } from "../../support/errors.ts";
import { sizeInMemoryBytes } from "../../support/json.ts";
import type { Aggregate, Fold } from "./aggregates.ts";
import { checkCallback } from "./checks.ts";
import { cellOf, type Row, type Scalar } from "./columns.ts";
import { storableState } from "./own_state.ts";
import { rowCheckerOf } from "./row_checker.ts";

export interface CustomAggregateOptions<Event, State, Schema extends z.ZodType> {
  /** The state of one event, as plain JSON. */
  of(event: Event): State;
  /** The state of the events of both. Neither their order nor how they were split may matter. */
  merge(a: State, b: State): State;
  /** The column's value. */
  result(state: State): z.input<Schema>;
  /** Checks the result, and gives the column its type. */
  readonly schema: Schema;
}

/** A failure stays with the row, as some of its events are then lost to this column. */
type Held = null | { readonly state: unknown } | { readonly failure: string };

/** An aggregate of your own. Since it merges, it is spread over workers and amended by late events like any other. */
export function customAggregate<Event, State, Schema extends z.ZodType>(
  { of, merge, result, schema }: CustomAggregateOptions<Event, State, Schema>,
): Aggregate<Event, z.output<Schema> | null> {
  for (const callback of [of, merge, result]) checkCallback("customAggregate", callback);
  const { columns: [column], check } = rowCheckerOf("customAggregate", schema?._zod && z.object({ value: schema }));
  const ownField = Symbol() as unknown as string;

  const merged = (a: Held, b: Held): Held => {
    if (!a || !b) return a ?? b;
    if ("failure" in a || "failure" in b) return "failure" in a ? a : b;
    try {
      return { state: storableState(merge(storableState(a.state) as State, storableState(b.state) as State)) };
    } catch (error) {
      return { failure: messageOf(error).slice(0, 200) };
    }
  };
  const outcomeOf = (held: Held): { readonly value?: Scalar; readonly failure?: string } => {
    if (!held || "failure" in held) return held ?? {};
    try {
      return { value: cellOf(column, check({ value: result(storableState(held.state) as State) }).value) };
    } catch (error) {
      return { failure: messageOf(error) };
    }
  };
  const fold: Fold<Held> = {
    column: { type: column.type, scale: column.scale, isNullable: true },
    hidesState: true,
    prepare: (row: Row) => ({ ...row, [ownField]: { state: storableState(of(row as Event)) } }),
    create: () => null,
    add: (held, row) => merged(held, row[ownField] as Held),
    merge: merged,
    result: (held) => outcomeOf(held).value ?? null,
    failureIn: (held) => outcomeOf(held).failure,
    sizeBytes: sizeInMemoryBytes,
  };
  return { signature: "customAggregate()", foldOver: () => fold };
}

import { z } from "zod";
import { messageOf } from "../../support/errors.ts";
import { sizeInMemoryBytes } from "../../support/json.ts";
import { checkCallback } from "../api/checks.ts";
import { cellOf, type Row, type Scalar } from "../api/columns.ts";
import { storableState } from "../api/own_state.ts";
import { rowCheckerOf } from "../api/row_checker.ts";
import { filterable, type FilterableAggregate, type Fold } from "./aggregates.ts";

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

/** A state that events are being added to. It is checked when it is written, since doing so for each would be quadratic. */
class Unchecked {
  constructor(readonly state: unknown) {}

  toJSON(): Held {
    return attempt(() => ({ state: storableState(this.state) }));
  }
}

function attempt(work: () => Held): Held {
  try {
    return work();
  } catch (error) {
    return { failure: messageOf(error).slice(0, 200) };
  }
}

function copyOf(held: Held): Held {
  return held && "state" in held ? attempt(() => ({ state: storableState(held.state) })) : held;
}

/** An aggregate of your own. Since it merges, it is spread over workers and amended by late events like any other. */
export function customAggregate<Event, State, Schema extends z.ZodType>(
  { of, merge, result, schema }: CustomAggregateOptions<Event, State, Schema>,
): FilterableAggregate<Event, z.output<Schema> | null> {
  for (const callback of [of, merge, result]) checkCallback("customAggregate", callback);
  const { columns: [column], check } = rowCheckerOf("customAggregate", z.object({ value: schema }));

  const combined = (a: Held, b: Held, combine: (a: State, b: State) => Held): Held => {
    if (!a || !b) return a ?? b;
    if ("failure" in a || "failure" in b) return "failure" in a ? a : b;
    return attempt(() => combine(a.state as State, b.state as State));
  };
  const mergeCopies = (a: State, b: State) => ({
    state: storableState(merge(storableState(a) as State, storableState(b) as State)),
  });
  const outcomeOf = (held: Held): { readonly value?: Scalar; readonly failure?: string } => {
    if (!held || "failure" in held) return held ?? {};
    try {
      return { value: cellOf(column, check({ value: result(storableState(held.state) as State) }).value) };
    } catch (error) {
      return { failure: messageOf(error) };
    }
  };
  const fold: Fold<Held> = {
    column: { type: column.type, scale: column.scale, bigints: column.bigints, isNullable: true },
    hidesState: true,
    prepare: (row: Row) => storableState(of(row as Event)),
    create: () => null,
    add: (held, state) => combined(held, { state }, (a, b) => new Unchecked(merge(a, b))),
    merge: (a, b) => a ? combined(a, b, mergeCopies) : copyOf(b),
    result: (held) => outcomeOf(held).value ?? null,
    failureIn: (held) => outcomeOf(held).failure,
    // An unchecked state may hold itself.
    sizeBytes: (held) => sizeInMemoryBytes(held instanceof Unchecked ? held.toJSON() : held),
  };
  return filterable({ signature: "customAggregate()", foldOver: () => fold });
}

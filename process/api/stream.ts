import type { z } from "zod";
import { quote, UserError } from "../../support/errors.ts";
import { overOf, type OverOptions } from "../operators/over/declare.ts";
import {
  type Joined,
  joinOf,
  type JoinOptions,
  type Match,
  type Outer,
  type Within,
} from "../operators/join/declare.ts";
import { dedupeOf, type DedupeOptions, keyedOf, type KeyedOptions } from "../operators/keyed/declare.ts";
import { tableJoinOf, type TableJoinOptions } from "../operators/table_join/declare.ts";
import type { Scalar } from "./columns.ts";
import type { Explicit, FieldOf, FieldsOf, KeysOf, PathOf, Selected, With } from "./field_types.ts";
import type { Location, RowNode } from "./graph.ts";
import { type Aggregates, GroupedStream, type ResultsOf } from "./grouped_stream.ts";
import { LatestRows } from "./latest_rows.ts";
import type { LookupTable } from "./lookup_table.ts";
import { mergeOf } from "./merge.ts";
import { type Output, outputOf } from "./output.ts";
import type { Matching, Pattern } from "./pattern.ts";
import type { Target } from "./targets.ts";
import { extendOf, filterOf, flatMapOf, geolocateOf, lookupOf, mapOf, selectOf } from "./transforms.ts";
import { checkWindows, type Windows } from "./windows.ts";

export interface LookupOptions<Event, Entry, As extends string> {
  /** The event's field that holds the table's key. */
  readonly by: FieldOf<Event, string | number | bigint>;
  /** The field to add. It is null where there is no match. */
  readonly as: As;
  /** Picks an entry for an event whose key is not in the table, which must be one in a file. */
  otherwise?(event: Event, entries: readonly Entry[]): Entry | undefined;
}

export interface GeolocateOptions {
  /** What becomes of the address once it is located. `truncate` leaves 24 bits of IPv4 and 48 of IPv6; `drop`, "". */
  readonly address?: "keep" | "truncate" | "drop";
}

/** An event on the side of a join that may have none. */
type OrNulls<Event> = { [Name in keyof Event]: Event[Name] | null };

/**
 * Events of one shape. A step gives a new stream and leaves this one as it is, so a stream can feed several. An event
 * for which a step's function throws is a dead letter.
 */
export class Stream<Event> {
  /** @internal */
  constructor(/** @internal */ readonly node: RowNode) {}

  /** Keeps the events for which `keep` is true. */
  filter<Kept extends Event>(keep: (event: Event) => event is Kept): Stream<Kept>;
  filter(keep: (event: Event) => boolean): Stream<Event>;
  /** Keeps the events that have those values, such as `{ type: "click" }`. Of a union, it leaves the members that can. */
  filter<const Values extends Pattern<Event>>(values: Values): Stream<Matching<Event, Values>>;
  filter(keep: object): unknown {
    return new Stream(filterOf(this.node, keep));
  }

  /** Turns each event into one of another shape, which `schema` checks. Its event time stays as it is. */
  map<Schema extends z.ZodType<object>>(
    schema: Schema,
    convert: (event: Event) => z.input<Schema>,
  ): Stream<z.output<Schema>> {
    return new Stream(mapOf(this.node, schema, convert as never));
  }

  /** Adds the fields that `compute` gives, or replaces those of the same names. `shape` has a schema for each. */
  extend<Shape extends z.ZodRawShape>(
    shape: Shape,
    compute: (event: Event) => z.input<z.ZodObject<Shape>>,
  ): Stream<With<Event, z.output<z.ZodObject<Shape>>>> {
    return new Stream(extendOf(this.node, shape, compute as never));
  }

  /** Keeps only these fields. `{ name: field }` gives one a new name. The event's time stays as it is. */
  select<const Parts extends readonly (PathOf<Event> | Readonly<Record<string, PathOf<Event>>>)[]>(
    ...fields: Parts
  ): Stream<Selected<Event, Parts[number]>> {
    return new Stream(selectOf(this.node, fields));
  }

  /** Turns each event into any number of others, up to 10,000, which `schema` checks. They have its event time. */
  flatMap<Schema extends z.ZodType<object>>(
    schema: Schema,
    expand: (event: Event) => Iterable<z.input<Schema>>,
  ): Stream<z.output<Schema>> {
    return new Stream(flatMapOf(this.node, schema, expand as never));
  }

  /** The events of this stream and of others that have the same fields. */
  merge(...others: [Stream<Event>, ...Stream<Event>[]]): Stream<Event> {
    return new Stream(mergeOf([this.node, ...others.map((other) => nodeOf(other, "merge"))]));
  }

  /**
   * Drops repeats. By event time it keeps the earliest event, once the watermark has passed that. By time of receipt it
   * passes the first that arrives, at once. The step's state is stored under `name`.
   */
  dedupe(name: string, options: DedupeOptions<Event>): Stream<Event> {
    return new Stream(dedupeOf(name, this.node, options));
  }

  /**
   * Gives `onEvent` each key's events in order of time, once the watermark has passed them, with state and timers of
   * that key's own. Those are stored under `name`.
   */
  keyed<By extends FieldOf<Event, Scalar>, State, Schema extends z.ZodType<object>>(
    name: string,
    options: KeyedOptions<Event, By, State, Schema>,
  ): Stream<z.output<Schema>> {
    return new Stream(keyedOf(name, this.node, options));
  }

  /** Adds the `country` and `city` of the IP address in `field`. Both are empty where it is unknown. */
  geolocate(field: FieldOf<Event, string>, { address = "keep" }: GeolocateOptions = {}): Stream<With<Event, Location>> {
    return new Stream(geolocateOf(this.node, field, address));
  }

  /** Adds the table's entry for each event. */
  lookup<Entry, As extends string>(
    table: LookupTable<Entry>,
    options: LookupOptions<Event, Entry, As>,
  ): Stream<With<Event, Record<As, Entry | null>>> {
    return new Stream(lookupOf(this.node, table as never, options as never));
  }

  /**
   * Adds to each event its match among `others`, and drops an event that has none. The order in which events arrive does
   * not matter. The step's state is stored under `name`.
   */
  join<Other, As extends string, Matches extends Match = "first" | "last", Bound extends Within = never>(
    name: string,
    others: Stream<Other>,
    options: JoinOptions<Event, Other, As, Matches, Bound>,
  ): Stream<Joined<Event, Other, As, Matches, Bound>>;
  /** Adds to each event the row that a table made with `latest` had for its key at the event's time. */
  join<Other, As extends string>(
    name: string,
    table: LatestRows<Other>,
    options: TableJoinOptions<Event, Other, As>,
  ): Stream<With<Event, Record<As, Other>>>;
  join(name: string, others: unknown, options: unknown): unknown {
    return this.#join(name, others, options, "neither");
  }

  /** As `join`, but an event that has no match stays, with null or an empty list. */
  leftJoin<Other, As extends string, Matches extends Match = "first" | "last", Bound extends Within = never>(
    name: string,
    others: Stream<Other>,
    options: JoinOptions<Event, Other, As, Matches, Bound>,
  ): Stream<Joined<Event, Other, As, Matches, Bound, null>>;
  leftJoin<Other, As extends string>(
    name: string,
    table: LatestRows<Other>,
    options: TableJoinOptions<Event, Other, As>,
  ): Stream<With<Event, Record<As, Other | null>>>;
  leftJoin(name: string, others: unknown, options: unknown): unknown {
    return this.#join(name, others, options, "left");
  }

  /** As `join`, but one of `others` that is nothing's match gives a row too, with null in this stream's fields. */
  rightJoin<Other, As extends string, Bound extends Within = never>(
    name: string,
    others: Stream<Other>,
    options: JoinOptions<Event, Other, As, "all", Bound>,
  ): Stream<Joined<OrNulls<Event>, Other, As, "all", Bound>> {
    return this.#join(name, others, options, "right");
  }

  /** As `leftJoin` and `rightJoin` together: every event of both streams is in a row. */
  fullJoin<Other, As extends string, Bound extends Within = never>(
    name: string,
    others: Stream<Other>,
    options: JoinOptions<Event, Other, As, "all", Bound>,
  ): Stream<Joined<OrNulls<Event>, Other, As, "all", Bound, null>> {
    return this.#join(name, others, options, "both");
  }

  /** Sorts events into windows by their event time. `startColumn` renames the column `window_start`. */
  window<Start extends string = "window_start">(
    windows: Windows,
    { startColumn = "window_start" as Start }: { readonly startColumn?: Start } = {},
  ): GroupedStream<Event, Record<Start | "window_end", number>> {
    return new GroupedStream({ input: this.node, windows: checkWindows(windows), timeField: startColumn, keys: [] });
  }

  /**
   * Sorts events by these fields alone, for running totals and ranks of all time. With no field, all events count together.
   * Rows of windows that are grouped by `window_start` or `window_end` keep those windows.
   */
  groupBy<Field extends FieldOf<Event, Scalar> = never>(
    ...fields: Field[]
  ): GroupedStream<Event, KeysOf<Event, Field>> {
    const grouping = { input: this.node, windows: undefined, timeField: "window_start", keys: [] };
    return new GroupedStream<Event, unknown>(grouping).groupBy(...fields);
  }

  /**
   * Adds to each event some aggregates over it and the events of its key before it, as SQL's `OVER` does. An event is given
   * once the watermark has passed it. The step's state is stored under `name`.
   */
  over<Columns extends Aggregates<Event>>(
    name: string,
    options: OverOptions<Event>,
    columns: Columns,
  ): Stream<With<Event, ResultsOf<Event, Columns>>> {
    return new Stream(overOf(name, this.node, options, columns));
  }

  /** A row for each key, with the time and the fields of its latest event. An older event never replaces a newer one. */
  latest(name: string, { by }: { readonly by: FieldsOf<Event, Scalar> }): LatestRows<Event> {
    return new LatestRows(name, this.node, by);
  }

  /** Sends each event on as it comes, once, late or not. */
  to(...targets: [Target<Explicit<Event>>, ...Target<Explicit<Event>>[]]): Output {
    return outputOf(this.node, targets);
  }

  #join<Next>(name: string, others: unknown, options: unknown, outer: Outer): Stream<Next> {
    if (!(others instanceof LatestRows)) {
      return new Stream(joinOf(name, [this.node, nodeOf(others, "join")], options as never, outer));
    }
    if (outer === "right" || outer === "both") {
      throw new UserError(`Cannot declare the join ${name}: a table goes only with join() and leftJoin().`);
    }
    return new Stream(tableJoinOf(name, this.node, others.node, options as never, outer === "left"));
  }
}

function nodeOf(stream: unknown, step: string): RowNode {
  if (stream instanceof Stream) return stream.node;
  throw new UserError(`Cannot ${step} a stream with ${quote(stream)}: expected another stream.`);
}

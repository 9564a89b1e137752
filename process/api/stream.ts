import type { z } from "zod";
import { quote, UserError } from "../../support/errors.ts";
import { keepingLatest } from "../aggregates/latest.ts";
import { ValueVector } from "../columns/vector.ts";
import { aggregateOf } from "../operators/grouping/declare.ts";
import { joinOf, type JoinOptions } from "../operators/join/declare.ts";
import { dedupeOf, type DedupeOptions, keyedOf, type KeyedOptions } from "../operators/keyed/declare.ts";
import { checkCallback } from "./checks.ts";
import {
  type Column,
  type Explicit,
  type FieldOf,
  findColumn,
  type Row,
  type Scalar,
  scalarColumns,
  withColumns,
} from "./columns.ts";
import { hasOrderedRows, type Location, type RowNode, timeFieldAfter, type TransformNode } from "./graph.ts";
import type { LookupTable } from "./lookup_table.ts";
import { mergeOf } from "./merge.ts";
import { type Output, outputOf } from "./output.ts";
import { MAX_ROWS_A_CALL, rowCheckerOf } from "./row_checker.ts";
import type { Target } from "./targets.ts";
import { fitCheckOf } from "./value_checks.ts";
import { WindowedStream } from "./windowed_stream.ts";
import type { Windows } from "./windows.ts";

export interface LookupOptions<Event, Entry, As extends string> {
  /** The event's field that holds the table's key. */
  readonly by: FieldOf<Event, string | number | bigint>;
  /** The field to add. It is null where there is no match. */
  readonly as: As;
  /** Picks an entry for an event whose key is not in the table, which must be one in a file. */
  otherwise?(event: Event, entries: readonly Entry[]): Entry | undefined;
}

/** Rows that are never final, and so can only go to tables. */
export interface LatestRows {
  to(...targets: [Target<unknown>, ...Target<unknown>[]]): Output;
}

export interface GeolocateOptions {
  /** What becomes of the address once it is located. `truncate` leaves 24 bits of IPv4 and 48 of IPv6; `drop`, "". */
  readonly address?: "keep" | "truncate" | "drop";
}

/**
 * Events of one shape. A step gives a new stream and leaves this one as it is, so a stream can feed several. An event
 * for which a step's function throws is a dead letter.
 */
export class Stream<Event> {
  /** @internal */
  constructor(/** @internal */ readonly node: RowNode) {}

  /** Keeps the events for which `keep` is true. */
  filter(keep: (event: Event) => boolean): Stream<Event> {
    const checkFit = fitCheckOf(this.node.columns);
    return this.#transform({
      name: this.#nameOf("filter", keep),
      columns: this.node.columns,
      apply: (batch, { reject }) => batch.map((row) => keep(row as Event) ? checkFit(row) : undefined, reject),
    });
  }

  /** Turns each event into one of another shape, which `schema` checks. Its event time stays as it is. */
  map<Schema extends z.ZodType<object>>(
    schema: Schema,
    convert: (event: Event) => z.input<Schema>,
  ): Stream<z.output<Schema>> {
    const name = this.#nameOf("map", convert ?? schema);
    const { columns, check } = rowCheckerOf(name, schema);
    return this.#transform({
      name,
      columns,
      apply: (batch, { reject }) => batch.map((row) => check(convert(row as Event)), reject),
    });
  }

  /** Turns each event into any number of others, up to 10,000, which `schema` checks. They have its event time. */
  flatMap<Schema extends z.ZodType<object>>(
    schema: Schema,
    expand: (event: Event) => Iterable<z.input<Schema>>,
  ): Stream<z.output<Schema>> {
    const name = this.#nameOf("flatMap", expand ?? schema);
    const { columns, check } = rowCheckerOf(name, schema);
    const rowsOf = (row: Row) => {
      const rows: Row[] = [];
      const results = expand(row as Event);
      if (!results?.[Symbol.iterator]) throw new Error(`it must give a list, and gave ${quote(results)}`);
      for (const result of results) {
        if (rows.push(check(result)) > MAX_ROWS_A_CALL) throw new Error(`it gave over ${MAX_ROWS_A_CALL} rows`);
      }
      return rows;
    };
    return this.#transform({
      name,
      columns,
      expands: true,
      apply: (batch, { reject }) => batch.flatMap(rowsOf, reject),
    });
  }

  /** The events of this stream and of others that have the same fields. */
  merge(...others: [Stream<Event>, ...Stream<Event>[]]): Stream<Event> {
    return new Stream(mergeOf([this.node, ...others.map((other) => nodeOf(other, "merge"))]));
  }

  /**
   * Drops repeats, and keeps the earliest event. That is decided once the watermark has passed it, so the order of
   * arrival does not matter. The step's state is stored under `name`.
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
  geolocate(
    field: FieldOf<Event, string>,
    { address = "keep" }: GeolocateOptions = {},
  ): Stream<Omit<Event, keyof Location> & Location> {
    findColumn(this.node.columns, field, "geolocate");
    if (!["keep", "truncate", "drop"].includes(address)) {
      throw new UserError(`Cannot ${quote(address)} an address: expected "keep", "truncate" or "drop".`);
    }
    const added = ["country", "city"].map((name): Column => ({ name, type: "text", isNullable: false }));
    return this.#transform({
      name: `geolocate(${field})`,
      onlyReads: [field],
      columns: withColumns(this.node.columns, added),
      apply(batch, context) {
        const addresses = batch.vector(field);
        const located = batch.with(context.locate(addresses));
        if (address === "keep") return located;
        const kept = Array.from(
          batch.timesMs,
          (_, row) => address === "drop" ? "" : context.truncate(addresses.fieldAt(row)),
        );
        return located.with({ [field]: new ValueVector(kept) });
      },
    });
  }

  /** Adds the table's entry for each event. */
  lookup<Entry, As extends string>(
    table: LookupTable<Entry>,
    { by, as, otherwise }: LookupOptions<Event, Entry, As>,
  ): Stream<Omit<Event, As> & Record<As, Entry | null>> {
    findColumn(this.node.columns, by, `look up ${table.name} by`);
    if (otherwise && !table.file) {
      throw new UserError(`Cannot use "otherwise" with ${table.name}: only a table in a file is held whole.`);
    }
    const untyped = table as unknown as LookupTable;
    const checkFit = fitCheckOf(this.node.columns);
    return this.#transform({
      name: `lookup(${table.name})`,
      columns: withColumns(this.node.columns, [{ name: as, type: "json", isNullable: true }]),
      lookup: { table: untyped, by },
      apply: (batch, context) =>
        batch.map((row) => {
          const match = row[by] === null || row[by] === undefined ? undefined : context.entryOf(String(row[by]));
          if (match || !otherwise) return { ...row, [as]: match ?? null };
          const entry = otherwise(row as Event, context.entriesOf(untyped) as Entry[]);
          return { ...checkFit(row), [as]: entry ?? null };
        }, context.reject),
    });
  }

  /**
   * Adds to each event its match among `others`, and drops an event that has none. That is decided once the watermark
   * has passed the interval, so the order of arrival does not matter. The step's state is stored under `name`.
   */
  join<Other, As extends string>(
    name: string,
    others: Stream<Other>,
    options: JoinOptions<Event, Other, As>,
  ): Stream<Omit<Event, As> & Record<As, Other>> {
    return new Stream(joinOf(name, [this.node, nodeOf(others, "join")], options, false));
  }

  /** As `join`, but an event that has no match stays, with null. */
  leftJoin<Other, As extends string>(
    name: string,
    others: Stream<Other>,
    options: JoinOptions<Event, Other, As>,
  ): Stream<Omit<Event, As> & Record<As, Other | null>> {
    return new Stream(joinOf(name, [this.node, nodeOf(others, "join")], options, true));
  }

  /** Sorts events into windows by their event time. `startColumn` renames the column `window_start`. */
  window<Start extends string = "window_start">(
    windows: Windows,
    { startColumn = "window_start" as Start }: { readonly startColumn?: Start } = {},
  ): WindowedStream<Event, Record<Start | "window_end", number>> {
    if (!windows?.startOf) {
      throw new UserError(
        `Cannot use ${quote(windows)} as windows: expected tumbling(), hopping(), session() or calendarDays().`,
      );
    }
    return new WindowedStream({ input: this.node, windows, timeField: startColumn, keys: [] });
  }

  /** A row for each key, with the time and the fields of its latest event. An older event never replaces a newer one. */
  latest(
    name: string,
    { by }: { readonly by: readonly [FieldOf<Event, Scalar>, ...FieldOf<Event, Scalar>[]] },
  ): LatestRows {
    const [{ columns }, timeField] = [this.node, timeFieldAfter(this.node)];
    const others = columns.map(({ name }) => name).filter((name) =>
      name !== timeField && !by.some((key) => key === name)
    );
    const reducer = keepingLatest(timeField, scalarColumns(columns, others, "keep"), hasOrderedRows(this.node));
    const keys = scalarColumns(columns, by, "group by");
    const node = aggregateOf({ name, input: this.node, windows: undefined, timeField, keys, reducer });
    return { to: (...targets) => outputOf(node, targets) };
  }

  /** Sends each event on as it comes, once, late or not. */
  to(...targets: [Target<Explicit<Event>>, ...Target<Explicit<Event>>[]]): Output {
    return outputOf(this.node, targets);
  }

  /** For messages. A function with no name is told by the steps that lead to it. */
  #nameOf(step: string, callback: unknown): string {
    const label = checkCallback(step, callback);
    return label === step ? `${this.node.name}.${step}` : label;
  }

  #transform<Next>(step: Omit<TransformNode, "kind" | "input" | "timeField">): Stream<Next> {
    return new Stream({ ...step, kind: "transform", input: this.node, timeField: timeFieldAfter(this.node) });
  }
}

function nodeOf(stream: Pick<Stream<unknown>, "node">, step: string): RowNode {
  if (stream?.node) return stream.node;
  throw new UserError(`Cannot ${step} a stream with ${quote(stream)}: expected another stream.`);
}

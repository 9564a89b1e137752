import { z } from "zod";
import { quote, UserError } from "../../support/errors.ts";
import {
  type Column,
  columnsOf,
  type FieldOf,
  findColumn,
  type Row,
  type Scalar,
  scalarColumns,
  withColumns,
} from "./columns.ts";
import type { Location, RowNode, TransformNode } from "./graph.ts";
import { joinOf, type JoinOptions } from "./join.ts";
import type { LookupTable } from "./lookup_table.ts";
import { type Output, outputOf } from "./output.ts";
import { keepingLatest } from "./reducers.ts";
import { type Results, resultsOf } from "./results.ts";
import { withPlainTimes } from "./timestamp.ts";
import type { Target } from "./targets.ts";
import { WindowedStream } from "./windowed_stream.ts";
import type { Windows } from "./windows.ts";

export interface LookupOptions<Event, Entry, As extends string> {
  /** The event's field that holds the table's key. */
  readonly by: FieldOf<Event, string | number>;
  /** The field to add. It is null where there is no match. */
  readonly as: As;
  /** Picks an entry for an event whose key is not in the table, which must be one in a file. */
  otherwise?(event: Event, entries: readonly Entry[]): Entry | undefined;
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
    const apply = (row: Row) => keep(row as Event) ? row : undefined;
    return this.#transform({ name: labelled("filter", keep), columns: this.node.columns, apply });
  }

  /** Turns each event into one of another shape, which `schema` checks. Its event time stays as it is. */
  map<Schema extends z.ZodType<object>>(
    schema: Schema,
    convert: (event: Event) => z.input<Schema>,
  ): Stream<z.output<Schema>> {
    const columns = columnsOf(schema);
    if (!columns) {
      throw new UserError(`Cannot declare the step ${labelled("map", convert)}: its schema must give a z.object().`);
    }
    const compiled = z.compile(schema);
    const timeFields = columns.filter(({ type }) => type === "timestamp").map(({ name }) => name);
    const apply = (row: Row) => {
      const { data, error } = compiled.safeParse(withPlainTimes(convert(row as Event) as Row, timeFields));
      if (error) throw new Error(`its result's ${error.issues[0].path.join(".")} is wrong: ${error.issues[0].message}`);
      return data as Row;
    };
    return this.#transform({ name: labelled("map", convert), columns, apply });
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
      columns: withColumns(this.node.columns, added),
      apply(row, context) {
        const { country, city } = context.locate(row[field]);
        const located: Row = { ...row, country, city };
        if (address !== "keep") located[field] = address === "drop" ? "" : context.truncate(row[field]);
        return located;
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
    return this.#transform({
      name: `lookup(${table.name})`,
      columns: withColumns(this.node.columns, [{ name: as, type: "json", isNullable: true }]),
      table: untyped,
      apply(row, context) {
        const match = row[by] === null || row[by] === undefined ? undefined : context.entryOf(untyped, String(row[by]));
        return { ...row, [as]: match ?? otherwise?.(row as Event, context.entriesOf(untyped) as Entry[]) ?? null };
      },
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
    return new Stream(joinOf(name, [this.node, others.node], options, false));
  }

  /** As `join`, but an event that has no match stays, with null. */
  leftJoin<Other, As extends string>(
    name: string,
    others: Stream<Other>,
    options: JoinOptions<Event, Other, As>,
  ): Stream<Omit<Event, As> & Record<As, Other | null>> {
    return new Stream(joinOf(name, [this.node, others.node], options, true));
  }

  /** Sorts events into windows by their event time. `startColumn` renames the column `window_start`. */
  window(
    windows: Windows,
    { startColumn = "window_start" }: { readonly startColumn?: string } = {},
  ): WindowedStream<Event> {
    return new WindowedStream({ input: this.node, windows, timeField: startColumn, keys: [] }, []);
  }

  /** A row for each key, with the time and the fields of its latest event. An older event never replaces a newer one. */
  latest(
    name: string,
    { by }: { readonly by: readonly [FieldOf<Event, Scalar>, ...FieldOf<Event, Scalar>[]] },
  ): Results {
    const { columns, timeField } = this.node;
    const others = columns.map(({ name }) => name).filter((name) =>
      name !== timeField && !by.some((key) => key === name)
    );
    const reducer = keepingLatest(timeField, scalarColumns(columns, others, "keep"));
    const keys = scalarColumns(columns, by, "group by");
    return resultsOf({ name, input: this.node, windows: undefined, timeField, keys, reducer });
  }

  /** Sends each event on as it comes, once, late or not. */
  to(...targets: [Target<FieldOf<Event, Scalar>>, ...Target<FieldOf<Event, Scalar>>[]]): Output {
    return outputOf(this.node, targets);
  }

  #transform<Next>(step: Omit<TransformNode, "kind" | "input" | "timeField">): Stream<Next> {
    return new Stream({ ...step, kind: "transform", input: this.node, timeField: this.node.timeField });
  }
}

/** A step's name in messages. A promise would pass for true, or for an event, so this also refuses an async function. */
function labelled(step: string, callback: (event: never) => unknown): string {
  const label = callback.name ? `${step}(${callback.name})` : step;
  if (callback.constructor.name !== "AsyncFunction") return label;
  throw new UserError(`Cannot declare the step ${label}: its function must not be async.`);
}

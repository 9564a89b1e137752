import { z } from "zod";
import { UserError } from "../../support/errors.ts";
import { type Column, columnsOf, findColumn, type Row, type Scalar } from "./columns.ts";
import { type Location, pathTo, type RowNode, type TransformNode } from "./graph.ts";
import type { LookupTable } from "./lookup_table.ts";
import { keepingLatest } from "./reducers.ts";
import { type FieldOf, type Results, resultsOf, scalarColumns } from "./results.ts";
import { WindowedStream } from "./windowed_stream.ts";
import type { Windows } from "./windows.ts";

export interface LookupOptions<Event, Entry, As extends string> {
  /** The event's field that holds the table's key. */
  readonly by: FieldOf<Event, string | number>;
  /** The field to add. It is null where there is no match. */
  readonly as: As;
  /** Picks an entry for an event whose key is not in the table. */
  otherwise?(event: Event, entries: readonly Entry[]): Entry | undefined;
}

/**
 * Events of one shape. A step gives a new stream and leaves this one as it is, so a stream can feed several. An event
 * for which a step's function throws is a dead letter.
 */
export class Stream<Event> {
  /** @internal */
  constructor(private readonly node: RowNode) {}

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
    const apply = (row: Row) => {
      const { data, error } = compiled.safeParse(convert(row as Event));
      if (error) throw new Error(`its result's ${error.issues[0].path.join(".")} is wrong: ${error.issues[0].message}`);
      return data as Row;
    };
    return this.#transform({ name: labelled("map", convert), columns, apply });
  }

  /** Adds the `country` and `city` of the IP address in `field`. Both are empty where it is unknown. */
  geolocate(field: FieldOf<Event, string>): Stream<Omit<Event, keyof Location> & Location> {
    findColumn(this.node.columns, field, "geolocate");
    return this.#transform({
      name: `geolocate(${field})`,
      columns: this.#columnsWith(["country", "city"].map((name) => ({ name, type: "text", isNullable: false }))),
      apply(row, resources) {
        const { country, city } = resources.locate(row[field]);
        return { ...row, country, city };
      },
    });
  }

  /** Adds the table's entry for each event. */
  lookup<Entry, As extends string>(
    table: LookupTable<Entry>,
    { by, as, otherwise }: LookupOptions<Event, Entry, As>,
  ): Stream<Omit<Event, As> & Record<As, Entry | null>> {
    findColumn(this.node.columns, by, `look up ${table.name} by`);
    return this.#transform({
      name: `lookup(${table.name})`,
      columns: this.#columnsWith([{ name: as, type: "json", isNullable: true }]),
      table: table as unknown as LookupTable,
      apply(row, resources) {
        const { byKey, entries } = resources.entriesOf(table.name);
        const match = row[by] === null || row[by] === undefined ? undefined : byKey.get(String(row[by]));
        return { ...row, [as]: match ?? otherwise?.(row as Event, entries as Entry[]) ?? null };
      },
    });
  }

  /** Sorts events into windows by their event time. `startColumn` renames the column `window_start`. */
  window(
    windows: Windows,
    { startColumn = "window_start" }: { readonly startColumn?: string } = {},
  ): WindowedStream<Event> {
    return new WindowedStream({ input: this.node, windows, timeColumn: startColumn, keys: [] }, []);
  }

  /** A row for each key, with the time and the fields of its latest event. An older event never replaces a newer one. */
  latest(
    name: string,
    { by }: { readonly by: readonly [FieldOf<Event, Scalar>, ...FieldOf<Event, Scalar>[]] },
  ): Results {
    const { columns } = this.node;
    const { timeField } = pathTo(this.node)[0];
    const others = columns.map(({ name }) => name).filter((name) =>
      name !== timeField && !by.some((key) => key === name)
    );
    const reducer = keepingLatest(timeField, scalarColumns(columns, others, "keep"));
    const keys = scalarColumns(columns, by, "group by");
    return resultsOf({ name, input: this.node, windows: undefined, timeColumn: timeField, keys, reducer });
  }

  #columnsWith(added: readonly Column[]): Column[] {
    return [...this.node.columns.filter((column) => !added.some(({ name }) => name === column.name)), ...added];
  }

  #transform<Next>(step: Omit<TransformNode, "kind" | "input">): Stream<Next> {
    return new Stream({ ...step, kind: "transform", input: this.node });
  }
}

/** A step's name in messages. A promise would pass for true, or for an event, so this also refuses an async function. */
function labelled(step: string, callback: (event: never) => unknown): string {
  const label = callback.name ? `${step}(${callback.name})` : step;
  if (callback.constructor.name !== "AsyncFunction") return label;
  throw new UserError(`Cannot declare the step ${label}: its function must not be async.`);
}

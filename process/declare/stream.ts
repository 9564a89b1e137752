import { quote, UserError } from "../../support/errors.ts";
import type { Aggregate } from "./aggregates.ts";
import { checkDistinct, checkName } from "./checks.ts";
import { type Column, findColumn, type Scalar } from "./columns.ts";
import type { Location, RowNode, TransformNode, WindowNode } from "./graph.ts";
import type { Target } from "./targets.ts";
import type { Windows } from "./windows.ts";

const RESERVED_COLUMNS = ["window_start", "window_end", "is_closed", "accumulators"];
const MAX_COLUMN_NAME_BYTES = 63;

/** The fields of `Event` that hold a `Value`, or nothing. */
type FieldOf<Event, Value> =
  & { [K in keyof Event]-?: Event[K] extends Value | null | undefined ? K : never }[keyof Event]
  & string;

/** A result and the places it goes to. A pipeline is a list of these. */
export interface Output {
  /** @internal */
  readonly node: WindowNode;
  /** @internal */
  readonly targets: readonly Target[];
}

/** A row for each window and key. */
export interface WindowResults {
  to(...targets: [Target, ...Target[]]): Output;
}

/** Events of one shape. A step gives a new stream and leaves this one as it is, so a stream can feed several. */
export class Stream<Event> {
  /** @internal */
  constructor(private readonly node: RowNode) {}

  /** Keeps the events for which `keep` is true. If it throws, the event is a dead letter. */
  filter(keep: (event: Event) => boolean): Stream<Event> {
    const name = keep.name ? `filter(${keep.name})` : "filter";
    return this.#transform(name, this.node.columns, (row) => keep(row as Event) ? row : undefined);
  }

  /** Adds the `country` and `city` of the IP address in `field`. Both are empty where it is unknown. */
  geolocate(field: FieldOf<Event, string>): Stream<Omit<Event, keyof Location> & Location> {
    findColumn(this.node.columns, field, "geolocate");
    const added = ["country", "city"].map((name): Column => ({ name, type: "text", isNullable: false }));
    const kept = this.node.columns.filter((column) => !added.some(({ name }) => name === column.name));
    return this.#transform(`geolocate(${field})`, [...kept, ...added], (row, resources) => {
      const { country, city } = resources.locate(row[field]);
      return { ...row, country, city };
    });
  }

  /** Sorts events into windows by their event time. */
  window(windows: Windows): WindowedStream<Event> {
    return new WindowedStream(this.node, windows, []);
  }

  #transform<Next>(name: string, columns: readonly Column[], apply: TransformNode["apply"]): Stream<Next> {
    return new Stream({ kind: "transform", name, input: this.node, columns, apply });
  }
}

/** Events in windows, to be aggregated. */
export class WindowedStream<Event> {
  /** @internal */
  constructor(
    private readonly input: RowNode,
    private readonly windows: Windows,
    private readonly keys: readonly Column[],
  ) {}

  /** Makes a row for each combination of these fields, in place of one for the whole window. */
  groupBy(...fields: FieldOf<Event, Scalar>[]): WindowedStream<Event> {
    const keys = fields.map((field) => findColumn(this.input.columns, field, "group by"));
    const untyped = keys.find((key) => key.type === "json");
    if (untyped) {
      throw new UserError(
        `Cannot group by ${quote(untyped.name)}: a key is text, a number, a boolean or a timestamp. ` +
          "If its schema ends in a transform, add what that gives, as in .pipe(z.string()).",
      );
    }
    return new WindowedStream(this.input, this.windows, [...this.keys, ...keys]);
  }

  /** Computes a column for each entry of `columns`. The step's state is stored under `name`. */
  aggregate(name: string, columns: Readonly<Record<string, Aggregate<FieldOf<Event, number>>>>): WindowResults {
    const { input, windows, keys } = this;
    const measures = Object.entries(columns).map(([name, aggregate]) => ({ ...aggregate, name }));
    for (const { kind, field } of measures) if (field) findColumn(input.columns, field, `take the ${kind} of`);
    const names = [...keys, ...measures].map((column) => column.name);
    checkDistinct(`a second column of ${name}`, [...RESERVED_COLUMNS, ...names]);
    const unfit = names.find((name) => name === "" || new TextEncoder().encode(name).length > MAX_COLUMN_NAME_BYTES);
    if (unfit !== undefined) {
      throw new UserError(`Cannot name a column ${quote(unfit)}: it must have 1 to ${MAX_COLUMN_NAME_BYTES} bytes.`);
    }
    const node = { name: checkName("a step", name), input, windows, keys, measures };
    return { to: (...targets) => ({ node, targets }) };
  }
}

import { z } from "zod";
import type { Duration } from "../../support/duration.ts";
import { quote, UserError } from "../../support/errors.ts";
import { isObject } from "../../support/json.ts";
import { checkDurationMs, checkName, checkOptions, checkTopic } from "./checks.ts";
import { type Column, columnsOf, findColumn, type Row } from "./columns.ts";
import type { ColumnName, PathOf, With } from "./field_types.ts";
import type { SourceNode } from "./graph.ts";
import { Stream } from "./stream.ts";

export interface SourceOptions<Event, Time> {
  /** A zod object, or a discriminated union of them. An event that fails it is a dead letter. */
  readonly schema: z.ZodType<Event>;
  /**
   * The field with the event's time. Where an event has none, it takes the time at which the log received it. With
   * `{ receipt: NAME }` every event does, in a new field of that name.
   */
  readonly time: Time;
  /** How far out of order events may come and still be on time. */
  readonly lateness: Duration;
  /** The topic that holds the events. By default it has the source's name. */
  readonly topic?: string;
  /** For senders that wrap a list of events in an object, such as `{"batch": [...]}`: the field that has the list. */
  readonly envelope?: string;
  /**
   * Has the collector and `batch` turn the JSON of web servers and log shippers into `url`, `host`, `ip`, `referrer`,
   * `user_agent`, `event_time`, `method`, `status` and `bytes`, before the schema sees it.
   */
  readonly accessLogs?: boolean;
}

type TimeField<Event, Time> = Time extends { readonly receipt: infer Name extends string } ? Name
  : ColumnName<Event, Time>;

/** Events posted to `/v1/events/NAME`, or written to its topic. In the stream, the time is in epoch milliseconds. */
export function source<Event extends object, const Time extends PathOf<Event> | { readonly receipt: string }>(
  name: string,
  options: SourceOptions<Event, Time>,
): Stream<With<Event, Record<TimeField<Event, Time>, number>>> {
  checkName("a source", name);
  const { schema, time, lateness, topic, envelope, accessLogs = false } = checkOptions(name, options, [
    "schema",
    "time",
    "lateness",
    "topic",
    "envelope",
    "accessLogs",
  ]);
  const columns = columnsOf(schema);
  if (!columns) {
    throw new UserError(
      `Cannot declare the source ${name}: its schema must give a z.object(), or a z.discriminatedUnion().`,
    );
  }
  if (envelope !== undefined && (typeof envelope !== "string" || columns.some((column) => column.name === envelope))) {
    throw new UserError(
      `Cannot use ${quote(envelope)} as the envelope of ${name}: expected the field that has the list of events. ` +
        "The schema is that of one event in the list.",
    );
  }
  return new Stream({
    kind: "source",
    name,
    topic: checkTopic(topic ?? name),
    schema: z.compile(schema) as z.ZodType<Row>,
    ...timeOf(name, columns, time),
    envelope: envelope?.split("."),
    latenessMs: checkDurationMs(`the lateness of ${name}`, lateness),
    readsAccessLogs: accessLogs,
  });
}

function timeOf(
  source: string,
  columns: readonly Column[],
  time: unknown,
): Pick<SourceNode, "columns" | "timeField" | "isTimeParsed" | "timeOrigin"> {
  const given = isObject(time) ? undefined : findColumn(columns, time as string, `take the time of ${source} from`);
  const timeField = given?.name ?? (time as Row).receipt;
  const timeOrigin = given ? given.path : "receipt";
  if (typeof timeField !== "string" || (timeOrigin && columns.some(({ name }) => name === timeField))) {
    throw new UserError(
      `Cannot put the time of ${source} in ${quote(timeField)}: expected a name that the schema does not have.`,
    );
  }
  const column: Column = { name: timeField, type: "timestamp", isNullable: false };
  return {
    columns: timeOrigin ? [...columns, column] : columns.map((other) => other === given ? column : other),
    timeField,
    isTimeParsed: given?.type === "timestamp",
    timeOrigin,
  };
}

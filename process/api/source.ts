import { z } from "zod";
import type { Duration } from "../../support/duration.ts";
import { UserError } from "../../support/errors.ts";
import { checkDurationMs, checkName, checkOptions, checkTopic } from "./checks.ts";
import { columnsOf, findColumn, type Row } from "./columns.ts";
import { Stream } from "./stream.ts";

export interface SourceOptions<Event, Time extends keyof Event> {
  /** A zod object. An event that fails it is a dead letter. */
  readonly schema: z.ZodType<Event>;
  /** The field with the event's time. Where an event has none, it takes the time at which the log received it. */
  readonly time: Time;
  /** How far out of order events may come and still be on time. */
  readonly lateness: Duration;
  /** The topic that holds the events. By default it has the source's name. */
  readonly topic?: string;
  /**
   * Has the collector and `batch` turn the JSON of web servers and log shippers into `url`, `host`, `ip`, `referrer`,
   * `user_agent`, `event_time`, `method`, `status` and `bytes`, before the schema sees it.
   */
  readonly accessLogs?: boolean;
}

/** Events posted to `/v1/events/NAME`, or written to its topic. In the stream, the time is in epoch milliseconds. */
export function source<Event extends object, Time extends keyof Event & string>(
  name: string,
  options: SourceOptions<Event, Time>,
): Stream<Omit<Event, Time> & Record<Time, number>> {
  checkName("a source", name);
  const { schema, time, lateness, topic, accessLogs = false } = checkOptions(name, options, [
    "schema",
    "time",
    "lateness",
    "topic",
    "accessLogs",
  ]);
  const columns = columnsOf(schema);
  if (!columns) throw new UserError(`Cannot declare the source ${name}: its schema must give a z.object().`);
  const timeColumn = findColumn(columns, time, `take the time of ${name} from`);
  return new Stream({
    kind: "source",
    name,
    topic: checkTopic(topic ?? name),
    schema: z.compile(schema) as z.ZodType<Row>,
    timeField: time,
    isTimeParsed: timeColumn.type === "timestamp",
    latenessMs: checkDurationMs(`the lateness of ${name}`, lateness),
    readsAccessLogs: accessLogs,
    columns: columns.map((column) =>
      column === timeColumn ? { name: time, type: "timestamp", isNullable: false } : column
    ),
  });
}

import { parseTimeMs } from "../../support/time.ts";

/** Each but `q0` is a module in `jobs/`, and writes to the topic `bench_NAME`. */
export type JobName =
  | "count"
  | "devices"
  | "three_keys"
  | "sessions"
  | "half_hour"
  | "full_hour"
  | "filter_map"
  | "users"
  | "attribution"
  | "q0";

export type Result = Readonly<Record<string, unknown>>;

/** Events that are in Kafka, with the results that a job must make of them. */
export interface Input {
  readonly job: JobName;
  readonly topics: readonly string[];
  readonly eventCount: number;
  /** These are worked out while the events are made, by no engine, and written as `lineOf` writes them. */
  readonly results: ReadonlySet<string>;
  lineOf(result: Result): string;
  /** Says how far an engine must have read to give that result. Without it, the number of results says so. */
  timeOf?(result: Result): number;
}

export function resultTopicOf(job: JobName): string {
  return job === "q0" ? job : `bench_${job}`;
}

/** Engines write times in different forms. What is no time gives NaN, which matches no right result. */
export function timeMsOf(value: unknown): number {
  return parseTimeMs(value) ?? NaN;
}

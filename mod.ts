/**
 * Tidemark's pipeline API.
 *
 * ```ts
 * import { count, pipeline, postgresTable, source, timestamp, tumbling, z } from "tidemark";
 *
 * const signups = source("signups", {
 *   schema: z.object({ plan: z.string(), at: timestamp() }),
 *   time: "at",
 *   lateness: "30s",
 * });
 *
 * export default pipeline("growth", [
 *   signups.window(tumbling("1h"))
 *     .groupBy("plan")
 *     .aggregate("by_plan", { signups: count() })
 *     .to(postgresTable("signups_by_plan")),
 * ]);
 * ```
 *
 * @module
 */
export { z } from "zod";
export { type Aggregate, avg, count, first, last, max, min, sum } from "./process/aggregates/aggregates.ts";
export { approxDistinct } from "./process/aggregates/approx_distinct.ts";
export { approxQuantile } from "./process/aggregates/approx_quantile.ts";
export { countDistinct } from "./process/aggregates/count_distinct.ts";
export { customAggregate } from "./process/aggregates/custom_aggregate.ts";
export { decimal } from "./process/api/decimal.ts";
export type { KeyedContext } from "./process/operators/keyed/declare.ts";
export { lookupTable } from "./process/api/lookup_table.ts";
export { page, type Panel } from "./process/api/page.ts";
export { type Pipeline, pipeline } from "./process/api/pipeline.ts";
export { source } from "./process/api/source.ts";
export type { Stream } from "./process/api/stream.ts";
export { customSink, parquet, postgresTable, type SinkContext, topic } from "./process/api/targets.ts";
export { timestamp } from "./process/api/timestamp.ts";
export {
  calendarDays,
  calendarMonths,
  calendarWeeks,
  calendarYears,
  hopping,
  session,
  tumbling,
} from "./process/api/windows.ts";
export type { Duration } from "./support/duration.ts";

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
export { type Aggregate, avg, count, first, last, max, min, sum } from "./process/declare/aggregates.ts";
export { approxDistinct } from "./process/declare/approx_distinct.ts";
export { approxQuantile } from "./process/declare/approx_quantile.ts";
export { customAggregate } from "./process/declare/custom_aggregate.ts";
export { decimal } from "./process/declare/decimal.ts";
export type { KeyedContext } from "./process/declare/keyed.ts";
export { lookupTable } from "./process/declare/lookup_table.ts";
export { page, type Panel } from "./process/declare/page.ts";
export { type Pipeline, pipeline } from "./process/declare/pipeline.ts";
export { source } from "./process/declare/source.ts";
export type { Stream } from "./process/declare/stream.ts";
export { customSink, parquet, postgresTable, type SinkContext, topic } from "./process/declare/targets.ts";
export { timestamp } from "./process/declare/timestamp.ts";
export { calendarDays, hopping, session, tumbling } from "./process/declare/windows.ts";
export type { Duration } from "./support/duration.ts";

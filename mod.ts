/**
 * Tidemark's pipeline API.
 *
 * ```ts
 * import { count, pipeline, postgresTable, source, timestamp, tumbling, z } from "./mod.ts";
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
export { avg, count, max, sum } from "./process/declare/aggregates.ts";
export { decimal } from "./process/declare/decimal.ts";
export { lookupTable } from "./process/declare/lookup_table.ts";
export { page, type Panel } from "./process/declare/page.ts";
export { type Pipeline, pipeline } from "./process/declare/pipeline.ts";
export { source } from "./process/declare/source.ts";
export type { Stream } from "./process/declare/stream.ts";
export { parquet, postgresTable, topic } from "./process/declare/targets.ts";
export { timestamp } from "./process/declare/timestamp.ts";
export { tumbling } from "./process/declare/windows.ts";
export type { Duration } from "./support/duration.ts";

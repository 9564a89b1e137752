/**
 * The built-in pipelines and their sources, to build on.
 *
 * ```ts
 * import { count, postgresTable, tumbling } from "tidemark";
 * import { webHits, webTraffic } from "tidemark/pipelines";
 *
 * export default webTraffic.extend([
 *   webHits.window(tumbling("1h")).groupBy("url").aggregate("by_url", { hits: count() }).to(postgresTable("hits_by_url")),
 * ]);
 * ```
 *
 * @module
 */
export { checkouts } from "./pipelines/attribution/checkouts.ts";
export { default as attribution } from "./pipelines/attribution/pipeline.ts";
export { clicks, purchases } from "./pipelines/attribution/sources.ts";
export { default as sensors } from "./pipelines/sensors/pipeline.ts";
export { readings as sensorReadings } from "./pipelines/sensors/source.ts";
export { default as velib } from "./pipelines/velib/pipeline.ts";
export { readings as stationReadings } from "./pipelines/velib/source.ts";
export { default as webTraffic } from "./pipelines/web_traffic/pipeline.ts";
export { hits as webHits } from "./pipelines/web_traffic/source.ts";

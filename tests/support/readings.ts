/** A small pipeline that uses every kind of aggregate and output, and the answer that it must give. */
import { avg, count, max, parquet, pipeline, postgresTable, source, timestamp, topic, tumbling, z } from "../../mod.ts";

export const WINDOW_MS = 10_000;
export const LATENESS_MS = 5000;

/**
 * The source, its topic and the table are called `name`, and the result topic `name.closed`. With an archive, the results
 * also go to `name_closed/`, and the events to `name/` and the table `name_events`.
 */
export function readingsPipeline(
  name,
  { size = "10s", step = "by_device", keep = () => true, value = z.number(), hasArchive = false } = {},
) {
  const schema = z.object({ device: z.string(), value: value.optional(), at: timestamp().optional() });
  const readings = source(name, { schema, time: "at", lateness: "5s" }).filter(keep);
  const results = readings.window(tumbling(size))
    .groupBy("device")
    .aggregate(step, { readings: count(), mean: avg("value"), highest: max("value") });
  return pipeline(name, [
    results.to(postgresTable(name), topic(`${name}.closed`)),
    ...hasArchive
      ? [results.to(parquet(`${name}_closed`)), readings.to(parquet(name), postgresTable(`${name}_events`))]
      : [],
  ]);
}

/** Writes a module for `--pipelines`. `options` is source text. */
export function writeReadingsModule(sandbox, name, options = "{}") {
  const text = `import { z } from "${import.meta.resolve("../../mod.ts")}";
    import { readingsPipeline } from "${import.meta.url}";
    export default readingsPipeline("${name}", ${options});`;
  return ["--pipelines", sandbox.write(`${name}.ts`, text)];
}

/** The plain batch query, which shares no code with the engine. `at` is in epoch milliseconds or ISO 8601. */
export function expectedRows(events) {
  const startOf = (event) => new Date(Math.floor(new Date(event.at).getTime() / WINDOW_MS) * WINDOW_MS).toISOString();
  return sorted([...Map.groupBy(events, (event) => `${startOf(event)} ${event.device}`).values()].map((group) => {
    const values = group.map((event) => event.value).filter((value) => value !== undefined);
    return {
      window_start: startOf(group[0]),
      device: group[0].device,
      readings: group.length,
      mean: values.length > 0 ? values.reduce((a, b) => a + b) / values.length : null,
      highest: values.length > 0 ? values.reduce((a, b) => Math.max(a, b)) : null,
    };
  }));
}

export function sorted(rows) {
  const idOf = (row) => `${row.window_start} ${row.device}`;
  return rows.map(({ window_start, device, readings, mean, highest }) => ({
    window_start,
    device,
    readings,
    mean,
    highest,
  }))
    .sort((a, b) => idOf(a) < idOf(b) ? -1 : 1);
}

export function selectReadings(table) {
  return `select window_start, device, readings, mean, highest from ${table} order by 1, device collate "C"`;
}

/** Writes `deploy/grafana/dashboards/` from the pipelines' own panels. A test checks that those files are up to date. */
import { join } from "node:path";
import { pageOf } from "../../dashboard/pages.ts";
import { selectRows, windowMsOf } from "../../dashboard/panel_sql.ts";
import { expandQuery, type Panel } from "../../process/api/page.ts";
import { type Plan, planOf } from "../../process/plan/plan.ts";
import { BUILT_IN } from "../../runtime/pipelines.ts";
import { PROJECT_DIR } from "../../runtime/system/paths.ts";
import { quoteName } from "../../support/sql.ts";

export const DASHBOARDS_DIR: string = join(PROJECT_DIR, "deploy", "grafana", "dashboards");
const POSTGRES = { type: "grafana-postgresql-datasource", uid: "postgres" };
const PROMETHEUS = { type: "prometheus", uid: "prometheus" };
const [FROM, TO] = ["$__timeFrom()::timestamptz", "$__timeTo()::timestamptz"];

const rateOf = (counter: string, stage: string) =>
  `sum by (name) (rate(tidemark_${counter}_total{stage="${stage}"}[$__rate_interval]))`;
const p99Of = (histogram: string) =>
  `histogram_quantile(0.99, sum by (le, name) (rate(tidemark_${histogram}_seconds_bucket[$__rate_interval])))`;
const HEALTH: readonly (readonly [title: string, unit: string, expression: string])[] = [
  ["Events accepted", "cps", rateOf("events_out", "ingest")],
  ["Events processed", "cps", rateOf("events_in", "source")],
  ["Rows written", "cps", rateOf("events_out", "sink")],
  ["Lag, in records", "short", "max by (stage, name) (tidemark_lag_records)"],
  ["Watermark delay", "s", 'max by (name) (tidemark_watermark_delay_seconds{stage="source"})'],
  ["From receipt to row, 99th percentile", "s", p99Of("receipt_to_row")],
  ["Commit time, 99th percentile", "s", p99Of("commit")],
  ["Late events", "cps", rateOf("late", "source")],
  ["Dead letters", "cps", "sum by (stage, name) (rate(tidemark_dead_total[$__rate_interval])) > 0 or vector(0)"],
  ["State in memory", "bytes", "sum by (name) (tidemark_state_bytes)"],
  ["State on disk", "bytes", "sum by (name) (tidemark_state_disk_bytes)"],
];

interface GrafanaPanel {
  readonly width: number;
  readonly height: number;
  readonly model: object;
}

/** By file name. */
export function grafanaDashboards(): Record<string, object> {
  const pages = BUILT_IN.map((pipeline) => planOf(pipeline)).map((plan) => {
    const { title, panels, credit } = pageOf(plan);
    const links = credit ? [{ type: "link", title: credit.text, url: credit.url }] : [];
    return [`${plan.name}.json`, {
      ...dashboardOf(plan.name, title, panels.map((panel) => sqlPanel(plan, panel))),
      links,
    }];
  });
  const health = HEALTH.map(([title, unit, expr]): GrafanaPanel => ({
    width: 12,
    height: 8,
    model: {
      type: "timeseries",
      title,
      datasource: PROMETHEUS,
      fieldConfig: { defaults: { unit } },
      targets: [{ refId: "A", expr, legendFormat: "{{stage}} {{name}}" }],
    },
  }));
  return Object.fromEntries([...pages, ["health.json", dashboardOf("health", "Health", health)]]);
}

function dashboardOf(name: string, title: string, panels: readonly GrafanaPanel[]): object {
  let [x, y, rowHeight] = [0, 0, 0];
  const placed = panels.map(({ width, height, model }, index) => {
    if (x + width > 24) [x, y, rowHeight] = [0, y + rowHeight, 0];
    rowHeight = Math.max(rowHeight, height);
    return { id: index + 1, gridPos: { x: (x += width) - width, y, w: width, h: height }, ...model };
  });
  return {
    uid: `tidemark-${name}`,
    title: `Tidemark: ${title}`,
    schemaVersion: 39,
    refresh: "10s",
    time: { from: "now-1h", to: "now" },
    panels: placed,
  };
}

function sqlPanel(plan: Plan, panel: Panel): GrafanaPanel {
  const { title, unit, kind, width = 3 } = panel;
  const isOverTime = kind === "lines" || kind === "columns";
  // Grafana would make a series of it.
  const query = isOverTime
    ? panel.query.replace(/,\s*(bool_and\(is_closed\) as )?is_closed\s+from/g, " from")
    : panel.query;
  const rawSql = expandQuery({ ...panel, query }, FROM, TO, (name) => {
    const table = plan.tables.find((table) => table.name === name)!;
    if (table.shape.timeField === undefined) return selectRows(table, FROM, 1, "true");
    const [time, windowMs] = [quoteName(table.shape.timeField), windowMsOf(table) ?? 1];
    const step = `ceil($__interval_ms::float8 / ${windowMs}) * ${windowMs} * interval '1 ms'`;
    return selectRows(
      table,
      `date_bin(${step}, ${time}, 'epoch')`,
      1,
      `${time} > ${FROM} - interval '${windowMs} ms' and ${time} < ${TO}`,
    );
  }).replace(/\s+/g, " ");
  const targets = [{
    refId: "A",
    editorMode: "code",
    rawQuery: true,
    format: isOverTime ? "time_series" : "table",
    rawSql,
  }];
  const model = { title: unit ? `${title} (${unit})` : title, datasource: POSTGRES, targets, ...looksOf(panel) };
  return { width: 4 * width, height: kind === "figures" ? 4 : kind === "map" ? 14 : 10, model };
}

function looksOf({ kind, threshold, bar }: Panel): object {
  const plain = { color: { mode: "fixed", fixedColor: "blue" } };
  const override = (name: string, id: string, value: unknown) => ({
    matcher: { id: "byName", options: name },
    properties: [{ id, value }],
  });
  if (kind === "figures") {
    return {
      type: "stat",
      fieldConfig: { defaults: plain },
      options: { textMode: "value_and_name", graphMode: "none" },
    };
  }
  if (kind === "table") {
    return {
      type: "table",
      fieldConfig: { defaults: plain, overrides: bar ? [override(bar, "custom.cellOptions", { type: "gauge" })] : [] },
    };
  }
  if (kind === "bars") {
    const options = {
      orientation: "horizontal",
      displayMode: "basic",
      reduceOptions: { values: true, fields: "value" },
    };
    return { type: "bargauge", fieldConfig: { defaults: { ...plain, min: 0 } }, options };
  }
  if (kind === "map") {
    const location = { mode: "coords", latitude: "lat", longitude: "lon" };
    const layers = [{ type: "markers", name: "Points", location, config: { style: { color: { field: "value" } } } }];
    return {
      type: "geomap",
      fieldConfig: { defaults: { min: 0, max: 1, color: { mode: "continuous-RdYlGr" } } },
      options: { view: { id: "fit" }, layers },
    };
  }
  const custom = kind === "columns"
    ? { drawStyle: "bars", fillOpacity: 80 }
    : { spanNulls: true, thresholdsStyle: { mode: threshold ? "dashed" : "off" } };
  const thresholds = {
    mode: "absolute",
    steps: [{ color: "green", value: null }, ...threshold ? [{ color: "red", value: threshold }] : []],
  };
  return { type: "timeseries", fieldConfig: { defaults: { custom, thresholds } } };
}

if (import.meta.main) {
  for (const [name, dashboard] of Object.entries(grafanaDashboards())) {
    await Deno.writeTextFile(join(DASHBOARDS_DIR, name), `${JSON.stringify(dashboard, null, 2)}\n`);
  }
}

import type { PageOptions, Panel } from "../process/api/page.ts";
import { visibleColumns } from "../process/formats/row_change.ts";
import type { Plan, TablePlan } from "../process/plan/plan.ts";
import { quoteName } from "../support/sql.ts";
import { nameInRows } from "./panel_sql.ts";

const MAX_CHARTS_A_TABLE = 4;

/** The page that a pipeline has declared, or else one made from its tables. */
export function pageOf(plan: Plan): PageOptions {
  const hints = plan.sources.map(({ name }) => `tidemark send ${name} events.jsonl`);
  return { hints, ...plan.page ?? { title: plan.name, panels: plan.tables.flatMap(panelsFor) } };
}

function panelsFor({ name: table, shape }: TablePlan): Panel[] {
  const { windows, timeField, keys, reducer } = shape;
  const rows = `$rows(${table}) rows`;
  const columns = visibleColumns(shape).map(({ name }) => quoteName(name));
  if (timeField === undefined) {
    const query = `select ${columns} from ${quoteName(table)} order by ${
      keys.map(({ name }) => quoteName(name))
    } limit 15`;
    return [{ title: table, unit: "first rows", kind: "table", width: 6, query }];
  }
  const newest: Panel = {
    title: table,
    unit: "newest rows",
    kind: "table",
    width: 6,
    query: `select ${columns} from ${quoteName(table)} where ${
      quoteName(timeField)
    } < $to and exists (select from ${rows})
      order by ${quoteName(timeField)} desc${
      (shape.updatedBy ? keys : []).map(({ name }) => `, ${quoteName(name)}`).join("")
    } limit 15`,
  };
  if (!windows) return [newest];

  const measures = reducer.columns.filter(({ type }) => ["integer", "double", "decimal"].includes(type)).slice(
    0,
    MAX_CHARTS_A_TABLE,
  );
  const label = `concat_ws(', ', ${keys.map(({ name }) => nameInRows(name))})`;
  // Where windows overlap, adding them up would count each event many times.
  const totalOf = (column: string) =>
    windows.everyMs && windows.everyMs < windows.endOf(0)
      ? [`sum(${column})::float8 / count(distinct ${nameInRows(timeField)})`, "average of the windows"]
      : [`sum(${column} * weight)`, "total"];
  const charts = measures.flatMap(({ name, summary = "avg" }): Panel[] => {
    const [value, unit] = summary === "sum"
      ? totalOf(nameInRows(name))
      : [`${summary}(${nameInRows(name)})`, { avg: "average of the rows", min: "lowest", max: "highest" }[summary]];
    const overTime: Panel = {
      title: `${table}: ${name}`,
      unit,
      kind: summary === "sum" ? "columns" : "lines",
      width: keys.length > 0 ? 4 : 6,
      query: `select time, ${value} as value, bool_and(is_closed) as is_closed from ${rows} group by 1 order by 1`,
    };
    const top: Panel = {
      title: `${name} by ${keys.map(({ name }) => name).join(", ")}`,
      unit,
      kind: "bars",
      width: 2,
      query:
        `select ${label} as label, ${value} as value from ${rows} group by 1 order by 2 desc nulls last, 1 limit 10`,
    };
    return keys.length > 0 ? [overTime, top] : [overTime];
  });
  return [...charts, newest];
}

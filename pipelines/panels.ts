/** Queries that several pages have. `count` is a column to sum, and `label` an expression to group by. */
import type { Panel } from "../mod.ts";

export function topTen(
  title: string,
  unit: string,
  table: string,
  label: string,
  count: string,
  width: Panel["width"] = 3,
): Panel {
  const query =
    `select ${label} as label, sum(${count} * weight) as value, sum(${count} * weight) filter (where not is_closed) as open
    from $rows(${table}) rows group by 1 order by 2 desc, 1 limit 10`;
  return { title, unit, kind: "bars", query, width };
}

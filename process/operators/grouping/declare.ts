import { checkColumnNames, checkName } from "../../api/checks.ts";
import type { Column } from "../../api/columns.ts";
import { keyedInputOf } from "../../api/definitions.ts";
import type { AggregateNode, Span } from "../../api/graph.ts";
import { lastEndOf, type Windows } from "../../api/windows.ts";

export function aggregateOf(
  step: Pick<AggregateNode, "name" | "input" | "windows" | "timeField" | "keys" | "reducer">,
): AggregateNode {
  const { name, input, windows, timeField, keys, reducer } = step;
  checkName("a step", name);
  const edges = (windows ? [timeField, "window_end"] : [])
    .map((name): Column => ({ name, type: "timestamp", isNullable: false }));
  const columns = [...edges, ...keys, ...reducer.columns];
  const own = windows ? ["is_closed", "accumulators"] : reducer.hidden ? ["accumulators"] : [];
  checkColumnNames(name, [...columns.map(({ name }) => name), ...own]);
  return {
    ...step,
    kind: "aggregate",
    operator: windows?.gapMs ? "session" : "window",
    columns,
    inputs: [{ node: input, spanFor: (span, endlessMs) => windows ? inputSpanOf(windows, span, endlessMs) : span }],
    definition: `${windows?.signature ?? "all time"} ${keyedInputOf(input, keys)}, giving ${reducer.signature}`,
    columnDefinitions: reducer.definitions,
  };
}

function inputSpanOf(windows: Windows, { fromMs, toMs }: Span, endlessMs: number): Span {
  if (windows.gapMs) return { fromMs: fromMs - endlessMs, toMs };
  return {
    fromMs: Number.isFinite(fromMs) ? windows.startOf(fromMs) : fromMs,
    toMs: Number.isFinite(toMs) ? lastEndOf(windows, toMs - 1) : toMs,
  };
}

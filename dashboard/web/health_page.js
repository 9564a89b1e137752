// @ts-check
import { card, element, find } from "./dom.js";
import { formatBytes, formatDuration, formatValue, timeZone } from "./format.js";
import { ask } from "./place.js";
import { table } from "./tables.js";

/** @import { Health, StageHealth } from "../health.ts" */

const SVG = "http://www.w3.org/2000/svg";

/** Builds the page, and returns the function that refreshes it. */
export function healthPage() {
  const graphs = element("div", { class: "panels" });
  const letters = element("div", {
    class: "scroll",
    tabindex: "0",
    role: "group",
    "aria-label": "Newest dead letters",
  });
  const lettersCard = graphs.appendChild(card("Newest dead letters", "status --dead has them whole", 6, letters));
  find("#content").append(graphs);
  find("#span").textContent = `Now, ${timeZone}`;
  find("footer").append(
    "Lag is in records of a stage's input. Rows wait in the log for their Parquet file, so lag there is normal.",
  );

  return async () => {
    /** @type {Health} */
    const { stages, deadLetters } = await ask("health");
    while (lettersCard.previousSibling) lettersCard.previousSibling.remove();
    const problems = stages.filter(({ problem }) => problem).map(({ pipeline, name, state, problem }) =>
      element(
        "p",
        { role: "alert" },
        element("strong", { class: "alarm" }, `${name} of ${pipeline}, ${state}: `),
        String(problem),
      )
    );
    if (problems.length > 0) lettersCard.before(card("Problems", undefined, 6, element("div", {}, ...problems)));
    for (const [pipeline, own] of Map.groupBy(stages, (stage) => stage.pipeline)) {
      const graph = element("div", { class: "graph", role: "list" });
      lettersCard.before(card(pipeline, undefined, 6, graph));
      drawGraph(graph, own);
    }
    const rows = deadLetters.map(({ time, source, reason, event }) => ({
      Received: time,
      Source: source,
      Reason: reason,
      Event: event,
    }));
    letters.replaceChildren(rows.length > 0 ? table(rows) : element("p", { class: "quiet" }, "None."));
  };
}

/** Sinks stand in the last column, and the others as far right as their inputs make them. @param {HTMLElement} graph @param {StageHealth[]} stages */
function drawGraph(graph, stages) {
  const inputsOf = (/** @type {StageHealth} */ { inputs }) =>
    stages.filter(({ stage, name }) => stage !== "sink" && inputs.includes(name));
  /** @type {(stage: StageHealth) => number} */
  const depthOf = (stage) => stage.stage === "sink" ? stages.length : Math.max(-1, ...inputsOf(stage).map(depthOf)) + 1;
  const boxes = new Map(stages.map((stage) => [stage, box(stage)]));
  const edges = document.createElementNS(SVG, "svg");
  const depths = [...new Set(stages.map(depthOf))].sort((a, b) => a - b);
  // Each sink has a row to itself, and a stage spans those of what follows it. So no edge runs behind a box.
  let nextRow = 1;
  const place = (/** @type {StageHealth} */ stage) => {
    const [placed, firstRow] = [/** @type {HTMLElement} */ (boxes.get(stage)), nextRow];
    graph.append(placed);
    for (const next of stages) if (inputsOf(next)[0] === stage) place(next);
    nextRow = Math.max(nextRow, firstRow + 1);
    placed.style.gridArea = `${firstRow} / ${depths.indexOf(depthOf(stage)) + 1} / ${nextRow}`;
  };
  graph.append(edges);
  stages.filter(({ stage }) => stage === "source").forEach(place);

  const origin = graph.getBoundingClientRect();
  const pointOn = (/** @type {StageHealth} */ stage, /** @type {"left" | "right"} */ side) => {
    const bounds = /** @type {HTMLElement} */ (boxes.get(stage)).getBoundingClientRect();
    return [bounds[side] - origin.left, bounds.top + bounds.height / 2 - origin.top];
  };
  for (const stage of stages) {
    for (const input of inputsOf(stage)) {
      const [[x1, y1], [x2, y2]] = [pointOn(input, "right"), pointOn(stage, "left")];
      const bend = Math.min(x2 - x1, 34);
      const path = `M${x1} ${y1}C${x1 + bend / 2} ${y1} ${x1 + bend / 2} ${y2} ${x1 + bend} ${y2}H${x2}`;
      edges.appendChild(document.createElementNS(SVG, "path")).setAttribute("d", path);
    }
  }
}

/** @param {StageHealth} stage */
function box({ stage, name, inputs, partitions, perSecond, lag, watermark, slowest_partition, state, ...figures }) {
  const { events, late, dead, memory_bytes, disk_bytes } = figures;
  const line = (/** @type {(string | Node | false)[]} */ ...parts) => element("span", {}, ...parts);
  const rate = `${formatValue(perSecond === null ? null : Number(perSecond.toPrecision(3)))} ${
    stage === "source" ? "events" : "rows"
  }/s`;
  const behind = watermark && `watermark ${formatDuration(Math.max(0, Date.now() - Date.parse(watermark)))} behind`;
  return element(
    "div",
    { role: "listitem" },
    line(
      element("strong", {}, name),
      " ",
      element("small", {}, name.endsWith("/") ? "Parquet" : stage === "sink" && !name.endsWith("()") ? "table" : stage),
    ),
    inputs.length > 0 && element("span", { class: "from quiet" }, `from ${inputs.join(" and ")}`),
    state !== "ok" && element("strong", { class: "alarm" }, state),
    line(`${rate} · lag ${formatValue(lag)}`),
    (stage === "source" || behind) && element("span", { title: formatValue(watermark) }, behind ?? "no watermark yet"),
    slowest_partition !== null && line(`Partition ${slowest_partition} of ${partitions} holds windows open`),
    stage === "step" && line(`${formatBytes(memory_bytes ?? 0)} in memory · ${formatBytes(disk_bytes ?? 0)} on disk`),
    (stage === "source" || dead > 0) && line(
      events !== null && `${formatValue(events)} events · ${formatValue(late)} late · `,
      element("span", { class: dead > 0 ? "alarm" : "" }, `${formatValue(dead)} dead`),
    ),
  );
}

// @ts-check
import { colour } from "./dom.js";
import { formatMinute, formatValue, timeZone } from "./format.js";
import { linkToSpan } from "./place.js";
// @ts-types="uplot"
import uPlot from "./uplot.js";

/** @import { Panel } from "../../process/api/page.ts" */
/** @import { PanelData } from "../queries.ts" */
/** @import { Span } from "../span.ts" */

/** Further series are faint, and named only when pointed at. */
const NAMED_SERIES = 5;
const HEIGHT_REM = 15;
const [HOUR_MS, DAY_MS] = [3_600_000, 86_400_000];

/** A chart that is kept between refreshes, so that the pointer keeps its place. */
export class TimeChart {
  /** @type {uPlot | undefined} */
  #plot;
  #shape = "";
  /** @type {Span} */
  #span = { fromMs: 0, toMs: 1 };
  #openFromMs = Infinity;

  /** @param {HTMLElement} holder @param {Omit<Panel, "query">} panel */
  constructor(holder, panel) {
    this.holder = holder;
    this.panel = panel;
    new ResizeObserver(() => this.#plot?.setSize(this.#size())).observe(holder);
  }

  /** @param {PanelData} data @param {Span} span */
  show({ rows, stepMs = 60_000 }, span) {
    const series = seriesOf(rows);
    const timeOf = (/** @type {Record<string, unknown>} */ row) => Date.parse(String(row.time));
    const times = [...new Set(rows.map(timeOf))].sort((a, b) => a - b);
    this.#span = {
      fromMs: Math.min(span.fromMs, times[0]),
      toMs: Math.max(span.toMs, times[times.length - 1] + stepMs),
    };
    this.#openFromMs = Math.min(...rows.filter((row) => row.is_closed === false).map(timeOf));
    const shape = JSON.stringify([[...series.keys()], stepMs, colour("ink")]);
    if (shape !== this.#shape || !this.#plot?.root.isConnected) {
      this.#plot?.destroy();
      this.holder.replaceChildren();
      this.#plot = new uPlot(this.#options([...series.keys()], stepMs), undefined, this.holder);
      this.#shape = shape;
    }
    // A point stands in the middle of what it covers.
    const middles = times.map((timeMs) => timeMs + stepMs / 2);
    this.#plot.setData([
      middles,
      ...[...series.values()].map((values) => times.map((timeMs) => values.get(timeMs) ?? null)),
    ]);
    const summaries = [...series].slice(0, NAMED_SERIES).map(([name, values]) =>
      `${name}: highest ${formatValue(Math.max(...values.values()))}`
    );
    this.#plot.over.setAttribute("role", "img");
    this.#plot.over.setAttribute("aria-label", `${this.panel.title}. ${summaries.join(". ")}`);
  }

  #size() {
    return { width: this.holder.clientWidth, height: HEIGHT_REM * remPixels() };
  }

  /** @param {string[]} names @param {number} stepMs @returns {uPlot.Options} */
  #options(names, stepMs) {
    const { kind, threshold } = this.panel;
    const axis = {
      stroke: colour("muted"),
      font: `${0.8 * remPixels()}px system-ui`,
      grid: { stroke: colour("line"), width: 1 },
      ticks: { show: false },
    };
    const barWidth = (/** @type {uPlot} */ plot) =>
      Math.max(1, 0.8 * stepMs / (this.#span.toMs - this.#span.fromMs) * plot.bbox.width / devicePixelRatio);
    const series = names.map((label, index) => {
      const stroke = colour(index < NAMED_SERIES ? `series-${index}` : "faint");
      const common = {
        label,
        stroke,
        value: (/** @type {uPlot} */ _, /** @type {number | null} */ value) => formatValue(value),
      };
      if (kind === "lines") {
        return {
          ...common,
          width: index < NAMED_SERIES ? 2 : 1,
          spanGaps: true,
          points: { show: names.length <= 2, size: 5, fill: stroke },
        };
      }
      /** @type {uPlot.Series.PathBuilder} */
      const paths = (plot, ...rest) =>
        uPlot.paths.bars?.({ size: [1, barWidth(plot), barWidth(plot)] })(plot, ...rest) ?? null;
      return { ...common, fill: stroke, width: 0, points: { show: false }, paths };
    });
    const nameFaintSeries = (/** @type {uPlot} */ plot, /** @type {number | null} */ focused) =>
      plot.root.querySelectorAll(".u-series").forEach((row, index) =>
        row.toggleAttribute("hidden", index > NAMED_SERIES && index !== focused)
      );
    return {
      ...this.#size(),
      ms: 1,
      tzDate: (timeMs) => uPlot.tzDate(new Date(timeMs), timeZone),
      cursor: {
        drag: { setScale: false },
        focus: { prox: kind === "lines" ? 20 : -1 },
        points: { show: false },
        y: false,
      },
      scales: {
        x: { range: () => [this.#span.fromMs, this.#span.toMs] },
        y: {
          range: (_, lowest, highest) =>
            uPlot.rangeNum(
              kind === "columns" ? Math.min(0, lowest) : lowest,
              Math.max(highest, threshold ?? highest),
              0.1,
              true,
            ),
        },
      },
      axes: [
        {
          ...axis,
          grid: { show: false },
          space: 6 * remPixels(),
          size: 2 * remPixels(),
          values: (_, times, __, ___, gapMs) => times.map((timeMs) => tickOf(timeMs, gapMs)),
        },
        {
          ...axis,
          size: 3.6 * remPixels(),
          values: (_, values) =>
            values.map((value) => value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 4 })),
        },
      ],
      series: [
        { label: "Time", value: (_, middleMs) => middleMs === null ? "–" : formatMinute(middleMs - stepMs / 2) },
        ...series,
      ],
      hooks: {
        init: [(plot) => nameFaintSeries(plot, null)],
        setSeries: [nameFaintSeries],
        draw: [(plot) => this.#drawMarks(plot)],
        setSelect: [({ select: { left, width }, posToVal }) => {
          if (width > 5) location.assign(linkToSpan(posToVal(left, "x"), posToVal(left + width, "x")));
        }],
      },
    };
  }

  /** Hatches the windows that are still open, and draws the threshold. @param {uPlot} plot */
  #drawMarks({ ctx: pen, bbox: { left, top, width, height }, valToPos }) {
    const { threshold } = this.panel;
    const openLeft = Math.max(
      left,
      Math.min(left + width, valToPos(Math.min(this.#openFromMs, this.#span.toMs), "x", true)),
    );
    pen.save();
    pen.beginPath();
    pen.rect(openLeft, top, left + width - openLeft, height);
    pen.clip();
    pen.fillStyle = colour("muted");
    pen.globalAlpha = 0.12;
    pen.fill();
    pen.globalAlpha = 0.85;
    pen.beginPath();
    for (let x = openLeft; x < left + width + height; x += 6 * devicePixelRatio) {
      pen.moveTo(x, top);
      pen.lineTo(x - height, top + height);
    }
    Object.assign(pen, { strokeStyle: colour("card"), lineWidth: 2 * devicePixelRatio });
    pen.stroke();
    pen.restore();
    if (threshold === undefined) return;

    const y = valToPos(threshold, "y", true);
    pen.save();
    Object.assign(pen, {
      strokeStyle: colour("alarm"),
      fillStyle: colour("alarm"),
      lineWidth: devicePixelRatio,
      textAlign: "left",
      textBaseline: "bottom",
    });
    pen.setLineDash([6, 4]);
    pen.stroke(new Path2D(`M${left} ${y}h${width}`));
    pen.fillText(`threshold ${threshold}`, left + 4, y - 2);
    pen.restore();
  }
}

/** @param {PanelData["rows"]} rows */
function seriesOf(rows) {
  /** @type {Map<string, Map<number, number>>} */
  const series = new Map();
  for (const { time, is_closed: _, series: name, ...values } of rows) {
    for (const [column, value] of Object.entries(values)) {
      const label = name === undefined ? column : String(name);
      const points = series.get(label) ?? new Map();
      series.set(label, typeof value === "number" ? points.set(Date.parse(String(time)), value) : points);
    }
  }
  const peakOf = (/** @type {Map<number, number>} */ points) => Math.max(-Number.MAX_VALUE, ...points.values());
  return "series" in rows[0] ? new Map([...series].sort((a, b) => peakOf(b[1]) - peakOf(a[1]))) : series;
}

/** @param {number} timeMs @param {number} gapMs */
function tickOf(timeMs, gapMs) {
  /** @type {Intl.DateTimeFormatOptions} */
  const parts = gapMs >= 28 * DAY_MS
    ? { month: "short", year: "numeric" }
    : gapMs >= DAY_MS
    ? { day: "numeric", month: "short" }
    : {
      weekday: gapMs >= 3 * HOUR_MS ? "short" : undefined,
      hour: "2-digit",
      minute: "2-digit",
      second: gapMs < 60_000 ? "2-digit" : undefined,
    };
  return new Date(timeMs).toLocaleString("en-GB", { ...parts, timeZone });
}

function remPixels() {
  return parseFloat(getComputedStyle(document.documentElement).fontSize);
}

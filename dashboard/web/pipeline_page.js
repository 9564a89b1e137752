// @ts-check
import { card, element, find } from "./dom.js";
import { formatDuration, formatMinute, formatSpan } from "./format.js";
import { pointMap } from "./map.js";
import { ask, chosen, linkToSpan, Refused } from "./place.js";
import { bars, figures, table } from "./tables.js";
import { TimeChart } from "./time_chart.js";

/** The server gives these for the longest month and the longest year. */
const CALENDAR_STEPS = new Map([[31 * 86_400_000, "month"], [366 * 86_400_000, "year"]]);

/** @import { PageOptions, Panel } from "../../process/api/page.ts" */
/** @import { PanelData } from "../queries.ts" */
/** @import { Span } from "../span.ts" */
/** @typedef {Omit<PageOptions, "panels"> & { name: string, panels: Omit<Panel, "query">[] }} Page */
/** @typedef {Span & { isLive: boolean, isEmpty: boolean, earlier?: Span }} ShownSpan */

const WEEK_MS = 7 * 86_400_000;

/**
 * Builds the page, and returns the function that refreshes it.
 * @param {Page} page @param {(span: Span) => void} onSpan
 */
export function pipelinePage({ name, panels, hints = [], credit }, onSpan) {
  const views = panels.map(panelView);
  const grid = element("div", { class: "panels" }, ...views.map(({ section }) => section));
  const empty = card(
    "No events yet",
    undefined,
    6,
    element("p", {}, "This page fills by itself once some come. Try:"),
    element("pre", {}, hints.join("\n")),
  );
  empty.hidden = true;
  find("#content").append(empty, grid);
  find("footer").append(element("span", { class: "open" }), "Hatched: windows that are still open.");
  if (credit) find("footer").append(element("a", { href: credit.url, rel: "noreferrer" }, credit.text));

  return async () => {
    /** @type {ShownSpan} */
    const span = await ask(`pages/${name}/span?${chosen}`);
    [empty.hidden, grid.hidden] = [!span.isEmpty, span.isEmpty];
    onSpan(span);
    find("#span").textContent = formatSpan(span);
    showNotice(span);
    if (span.isEmpty) return;
    const range = new URLSearchParams({
      from: new Date(span.fromMs).toISOString(),
      to: new Date(span.toMs).toISOString(),
    });
    await Promise.all(views.map(({ show, fail }, index) =>
      ask(`pages/${name}/panels/${index}?${range}`).then(
        (data) => show(/** @type {PanelData} */ (data), span),
        (error) => error instanceof Refused ? fail(error.message) : Promise.reject(error),
      )
    ));
  };
}

/** @param {ShownSpan} span */
function showNotice({ fromMs, toMs, isLive, earlier }) {
  const notice = find("#notice");
  /** @type {(string | Node)[]} */
  const parts = isLive || chosen.has("from")
    ? []
    : [`Nothing is newer than ${formatMinute(toMs)}, so the range ends there. `];
  if (earlier && earlier.toMs < fromMs - (toMs - fromMs)) {
    const href = linkToSpan(Math.max(earlier.fromMs, earlier.toMs - WEEK_MS), earlier.toMs);
    parts.push(`There is older data, up to ${formatMinute(earlier.toMs)}. `, element("a", { href }, "Show it"));
  }
  notice.hidden = parts.length === 0;
  // A link that is replaced loses the keyboard's focus.
  if (element("p", {}, ...parts).textContent !== notice.textContent) notice.replaceChildren(...parts);
}

/** @param {Omit<Panel, "query">} panel */
function panelView(panel) {
  const { title, unit, kind, width = 3, bar } = panel;
  const body = element(
    "div",
    kind === "table" ? { class: "scroll", tabindex: "0", role: "group", "aria-label": title } : {},
  );
  const section = card(title, unit, width, body);
  const chart = kind === "lines" || kind === "columns" ? new TimeChart(body, panel) : undefined;
  let shown = "";
  return {
    section,
    /** @param {PanelData} data @param {Span} span */
    show(data, span) {
      const { rows, stepMs, stride } = data;
      const notes = [
        unit,
        kind === "columns" && stepMs && `per ${CALENDAR_STEPS.get(stepMs) ?? formatDuration(stepMs, true)}`,
        stride > 1 && `(estimated from 1 window in ${stride})`,
      ];
      /** @type {HTMLElement} */ (section.querySelector("small")).textContent = notes.filter(Boolean).join(" ");
      if (chart && rows.length > 0) return (shown = "", chart.show(data, span));
      if (shown === (shown = JSON.stringify(rows))) return;
      if (rows.length === 0) return body.replaceChildren(element("p", { class: "quiet" }, "Nothing in this range."));
      body.replaceChildren(
        kind === "figures"
          ? figures(rows, stride > 1)
          : kind === "bars"
          ? bars(rows)
          : kind === "map"
          ? pointMap(rows)
          : table(rows, bar),
      );
    },
    /** @param {string} message */
    fail(message) {
      shown = "";
      body.replaceChildren(element("p", { class: "alarm" }, message));
    },
  };
}

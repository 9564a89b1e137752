// @ts-check
import { element } from "./dom.js";
import { formatValue } from "./format.js";

/** @typedef {readonly Record<string, unknown>[]} Rows */

/** @param {Rows} rows @param {boolean} isEstimate */
export function figures([row], isEstimate) {
  const figure = (/** @type {[string, unknown]} */ [name, value]) =>
    element("div", {}, element("dt", {}, name), element("dd", {}, isEstimate && "≈ ", formatValue(value)));
  return element("dl", { class: "figures" }, ...Object.entries(row).map(figure));
}

/** @param {Rows} rows */
export function bars(rows) {
  const most = Math.max(...rows.map(({ value }) => Math.abs(Number(value))));
  const lines = rows.map(({ label, value, open }) =>
    element("tr", {}, cell(label), barCell(Number(value), most, Number(open ?? 0)), cell(value, true))
  );
  return element("table", { class: "bars" }, element("tbody", {}, ...lines));
}

/** @param {Rows} rows @param {string} [barColumn] */
export function table(rows, barColumn) {
  const names = Object.keys(rows[0]);
  const isNumeric = (/** @type {string} */ name) =>
    rows.every((row) => row[name] === null || typeof row[name] === "number");
  const most = barColumn ? Math.max(...rows.map((row) => Number(row[barColumn]))) : 0;
  const head = names.flatMap((name) => [
    element("th", { scope: "col", class: isNumeric(name) ? "number" : "" }, name),
    name === barColumn && element("td"),
  ]);
  const lines = rows.map((row) =>
    element(
      "tr",
      { class: row.is_closed === false ? "quiet" : "" },
      ...names.flatMap((name) => [
        cell(row[name], isNumeric(name)),
        name === barColumn && barCell(Number(row[name]), most, 0),
      ]),
    )
  );
  return element("table", {}, element("thead", {}, element("tr", {}, ...head)), element("tbody", {}, ...lines));
}

/** @param {unknown} value */
function cell(value, isNumeric = false) {
  return element("td", isNumeric ? { class: "number" } : { title: formatValue(value) }, formatValue(value));
}

/** @param {number} value @param {number} most @param {number} open */
function barCell(value, most, open) {
  const openPart = element("div", { class: "open" });
  const bar = element("div", { class: "bar" }, openPart);
  bar.style.width = `${100 * Math.abs(value) / most}%`;
  openPart.style.width = `${100 * open / value}%`;
  return element("td", { class: "bar-cell" }, bar);
}

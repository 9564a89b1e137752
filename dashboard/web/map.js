// @ts-check
import { element } from "./dom.js";

const SVG = "http://www.w3.org/2000/svg";
/** A few stations with a wrong position must not shrink the rest to a dot. */
const OUTLIER_SHARE = 0.004;

/** Points by position, with no base map, as that would come from another host. @param {import("./tables.js").Rows} rows */
export function pointMap(rows) {
  const boundsOf = (/** @type {string} */ name) => {
    const sorted = rows.map((row) => Number(row[name])).sort((a, b) => a - b);
    const skipped = Math.floor(sorted.length * OUTLIER_SHARE);
    return [sorted[skipped], sorted[sorted.length - 1 - skipped]];
  };
  const [[south, north], [west, east]] = [boundsOf("lat"), boundsOf("lon")];
  const eastScale = Math.cos((south + north) / 2 * Math.PI / 180);
  const unitsADegree = 1000 / Math.max(north - south, (east - west) * eastScale, 0.01);
  const [width, height] = [(east - west) * eastScale * unitsADegree, (north - south) * unitsADegree];

  const svg = document.createElementNS(SVG, "svg");
  const attributes = {
    class: "map",
    role: "img",
    "aria-label": `${rows.length} points by position`,
    viewBox: `-30 -30 ${width + 60} ${height + 60}`,
  };
  for (const [name, value] of Object.entries(attributes)) svg.setAttribute(name, value);
  const pointedAt = element("output");
  for (const { lat, lon, label, value } of rows) {
    const circle = svg.appendChild(document.createElementNS(SVG, "circle"));
    circle.cx.baseVal.value = (Number(lon) - west) * eastScale * unitsADegree;
    circle.cy.baseVal.value = (north - Number(lat)) * unitsADegree;
    circle.r.baseVal.value = rows.length > 300 ? 6 : 11;
    const fromMiddle = Number(value ?? 0.5) - 0.5;
    circle.style.fill = `color-mix(in oklab, var(--series-${fromMiddle < 0 ? 1 : 0}) ${
      Math.min(100, 200 * Math.abs(fromMiddle))
    }%, var(--faint))`;
    circle.onpointerenter = () => pointedAt.replaceChildren(String(label));
  }
  return element("div", {}, svg, element("p", { class: "scale" }, "empty", element("i"), "full", pointedAt));
}

// @ts-check
import { element, find } from "./dom.js";
import { formatValue, fromWallTime, toWallTime } from "./format.js";
import { healthPage } from "./health_page.js";
import { pipelinePage } from "./pipeline_page.js";
import { ask, chosen, linkTo, linkToSpan, Refused } from "./place.js";

const REFRESH_MS = 1500;
/** No pipeline's name has a dash. */
const HEALTH = { name: "-health", title: "Health" };

const controls = /** @type {HTMLFormElement} */ (find("#controls"));
const control = (/** @type {string} */ name) => /** @type {HTMLInputElement} */ (controls.elements.namedItem(name));

function setUpControls() {
  const showCustom = () =>
    controls.querySelectorAll(".custom").forEach((label) =>
      label.toggleAttribute("hidden", control("range").value !== "custom")
    );
  document.documentElement.dataset.theme = chosen.get("theme") ?? "";
  for (const name of ["range", "zone", "theme"]) control(name).value = chosen.get(name) ?? "";
  if (chosen.has("from")) control("range").value = "custom";
  showCustom();
  // A choice loads the page again, and a keyboard should still be where it was.
  control(location.hash.slice(1))?.focus();
  controls.onchange = ({ target }) => {
    const { name, value } = /** @type {HTMLInputElement} */ (target);
    if (value === "custom") return showCustom();
    if (name === "from" || name === "to") return;
    location.assign(`${linkTo(name === "range" ? { range: value, from: "", to: "" } : { [name]: value })}#${name}`);
  };
  controls.onsubmit = (event) => {
    event.preventDefault();
    const [fromMs, toMs] = [fromWallTime(control("from").value), fromWallTime(control("to").value)];
    location.assign(linkToSpan(Math.min(fromMs, toMs), Math.max(fromMs, toMs)));
  };
}

/** Returns the function that refreshes the page which the URL names. */
async function openPage() {
  /** @type {import("./pipeline_page.js").Page[]} */
  const pages = await ask("pages");
  const all = [...pages, HEALTH];
  const page = all.find(({ name }) => name === chosen.get("page")) ?? all[0];
  find("nav").append(
    ...all.map(({ name, title }) =>
      element("a", { href: linkTo({ page: name }), ...name === page.name ? { "aria-current": "page" } : {} }, title)
    ),
  );
  find("h1").textContent = page.title;
  document.title = `${page.title} · Tidemark`;
  if ("panels" in page) {
    return pipelinePage(page, ({ fromMs, toMs }) => {
      control("from").value ||= toWallTime(fromMs);
      control("to").value ||= toWallTime(toMs);
    });
  }
  controls.querySelectorAll(".timed, .custom").forEach((label) => label.remove());
  return healthPage();
}

/** @param {string | undefined} problem */
function showConnection(problem) {
  document.body.classList.toggle("lost", problem !== undefined);
  find("#problem").hidden = problem === undefined;
  for (
    const [selector, text] of [["#problem", problem ?? ""], ["#connection", problem ? "Not updating" : "Connected"]]
  ) {
    // A screen reader would announce each assignment.
    if (find(selector).textContent !== text) find(selector).textContent = text;
  }
}

setUpControls();
/** @type {(() => Promise<void>) | undefined} */
let refresh;
let since = "";
while (true) {
  const startMs = performance.now();
  try {
    refresh ??= await openPage();
    if (!document.hidden || !since) await refresh();
    since = ` What is shown is from ${formatValue(new Date().toISOString())}.`;
    showConnection(undefined);
  } catch (error) {
    showConnection(
      `${error instanceof Refused ? error.message : "The connection to Tidemark is lost. Trying again."}${since}`,
    );
  }
  await new Promise((resolve) =>
    setTimeout(resolve, Math.min(5000, Math.max(REFRESH_MS, 2 * (performance.now() - startMs))))
  );
}

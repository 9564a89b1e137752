// @ts-check
/// <reference lib="dom" />

/**
 * The one way in which the page is built. Text goes in as text nodes, so an event's can never become markup.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string>} attributes
 * @param {(Node | string | false | null | undefined)[]} children
 */
export function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children.flatMap((child) => child || []));
  return made;
}

/** @param {string} selector */
export function find(selector) {
  return /** @type {HTMLElement} */ (document.querySelector(selector));
}

/**
 * A canvas cannot use the style sheet's variables, so this resolves one.
 * @param {string} name
 */
export function colour(name) {
  const probe = document.body.appendChild(element("i"));
  probe.style.color = `var(--${name})`;
  const resolved = getComputedStyle(probe).color;
  probe.remove();
  return resolved;
}

/** @param {string} title @param {string | undefined} unit @param {number} width @param {Node[]} content */
export function card(title, unit, width, ...content) {
  return element(
    "section",
    { "data-width": String(width) },
    element("h2", {}, title, " ", element("small", {}, unit)),
    ...content,
  );
}

/** Mistakes in a declaration are reported as it is made, by name. */
import { DURATION_FORM, parseDurationMs } from "../../support/duration.ts";
import { quote, UserError } from "../../support/errors.ts";
import { isObject } from "../../support/json.ts";
import { toBytes } from "../../support/text.ts";

/** Leaves room within Postgres's 63 bytes for an index's suffix, and within Kafka's 249 for four names in one. */
const NAME = /^[a-z_][a-z0-9_]{0,47}$/;
const MAX_COLUMN_NAME_BYTES = 63;

export const TOPIC_FORM = "a topic name of up to 200 letters, digits, dots, dashes and underscores";

export function checkName(what: string, name: string): string {
  if (typeof name === "string" && NAME.test(name)) return name;
  throw new UserError(
    `Cannot name ${what} ${quote(name)}: a name is up to 48 lower-case letters, digits and underscores, ` +
      "and does not begin with a digit.",
  );
}

export function isTopicName(name: string): boolean {
  return /^[A-Za-z0-9._-]{1,200}$/.test(name) && name !== "." && name !== "..";
}

export function checkTopic(name: string): string {
  if (isTopicName(name)) return name;
  throw new UserError(`Cannot use the topic ${quote(name)}: expected ${TOPIC_FORM}.`);
}

export function checkDurationMs(what: string, duration: string): number {
  const durationMs = parseDurationMs(duration);
  if (durationMs !== undefined) return durationMs;
  throw new UserError(`Cannot use ${quote(duration)} as ${what}: expected ${DURATION_FORM}.`);
}

export function checkPeriodMs(what: string, duration: string): number {
  const periodMs = checkDurationMs(what, duration);
  if (periodMs > 0) return periodMs;
  throw new UserError(`Cannot use ${quote(duration)} as ${what}: it must be more than zero.`);
}

export function checkDistinct(what: string, names: readonly string[]): void {
  const repeated = names.find((name, index) => names.indexOf(name) !== index);
  if (repeated !== undefined) throw new UserError(`Cannot declare ${what} named ${quote(repeated)}.`);
}

export function checkColumnNames(owner: string, names: readonly string[]): void {
  checkDistinct(`a second column of ${owner}`, names);
  const inherited = names.find((name) => name in Object.prototype);
  if (inherited) {
    throw new UserError(`Cannot name a column ${quote(inherited)}: every object has a field of that name.`);
  }
  const unfit = names.find((name) => name === "" || toBytes(name).length > MAX_COLUMN_NAME_BYTES);
  if (unfit !== undefined) {
    throw new UserError(`Cannot name a column ${quote(unfit)}: it must have 1 to ${MAX_COLUMN_NAME_BYTES} bytes.`);
  }
}

/** A step's name in messages. A promise would pass for true, or for an event, so this also refuses an async function. */
export function checkCallback(step: string, callback: unknown): string {
  if (typeof callback !== "function") {
    throw new UserError(`Cannot declare the step ${step}: expected a function, got ${quote(callback)}.`);
  }
  const label = callback.name ? `${step}(${callback.name})` : step;
  if (!callback.constructor.name.startsWith("Async")) return label;
  throw new UserError(`Cannot declare the step ${label}: its function must not be async.`);
}

/** Nothing checks the types of a module that is run, and a misspelt option would pass for one left out. */
export function checkOptions<Options extends object>(
  owner: string,
  options: Options,
  known: readonly (keyof Options)[],
): Options {
  const unknown = isObject(options)
    ? Object.keys(options).find((name) => !known.includes(name as keyof Options))
    : options;
  if (isObject(options) && unknown === undefined) return options;
  throw new UserError(`Cannot use ${quote(unknown)} among the options of ${owner}: expected { ${known.join(", ")} }.`);
}

import { parseExactJson, rawJson } from "../../support/exact_json.ts";
import { toBytes, toText } from "../../support/text.ts";
import { valueBelow } from "../columns/paths.ts";
import { Rejection } from "./event.ts";

export const MAX_ENVELOPE_BYTES = 16 * 1024 * 1024;
const MAX_EVENTS = 100_000;

/** The JSON of each event in an envelope. It is undefined for whatever has no list at that path, which is then one event. */
export function eventsIn(bytes: Uint8Array, path: readonly string[]): Uint8Array[] | Rejection | undefined {
  if (bytes.length > MAX_ENVELOPE_BYTES) return undefined;
  const text = toText(bytes);
  if (!text.includes(JSON.stringify(path.at(-1)))) return undefined;
  try {
    const events = valueBelow(parseExactJson(text, rawJson), path, 0);
    if (!Array.isArray(events)) return undefined;
    if (events.length > MAX_EVENTS) return new Rejection(`the envelope is over the limit of ${MAX_EVENTS} events`);
    return events.map((event) => toBytes(JSON.stringify(event)));
  } catch {
    // It is read as an event next, which gives the reason.
    return undefined;
  }
}

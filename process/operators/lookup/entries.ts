import type { Row } from "../../api/columns.ts";
import { valueOf, type Vector } from "../../columns/vector.ts";
import { Rejection } from "../../decode/event.ts";
import type { Found, Lookup } from "../../plan/resources.ts";

const MAX_KEYS_A_FETCH = 5000;

/**
 * Gets a table's entries for all of a batch's keys, and returns a way to look them up. They are held here as well as in
 * any cache, which could drop an entry before its event has used it.
 */
export async function entriesFor(
  keys: Vector,
  lookup: Lookup,
  signal: AbortSignal,
): Promise<(key: string) => Row | undefined> {
  const entries = new Map<string, Found | undefined>();
  for (let row = 0; row < keys.length; row++) {
    const key = valueOf(keys.fieldAt(row));
    if (key !== null && !entries.has(String(key))) entries.set(String(key), lookup.known(String(key)));
  }
  const missing = [...entries.keys()].filter((key) => entries.get(key) === undefined);
  while (missing.length > 0) {
    for (const [key, found] of await lookup.fetch(missing.splice(0, MAX_KEYS_A_FETCH), signal)) entries.set(key, found);
  }
  return (key) => {
    const found = entries.get(key);
    if (found instanceof Rejection) throw found;
    return found ?? undefined;
  };
}

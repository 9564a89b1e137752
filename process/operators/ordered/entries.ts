import { toTypedJson } from "../../../support/exact_json.ts";
import type { Row } from "../../api/columns.ts";
import { carriable, withinRecordLimit } from "../../api/value_checks.ts";
import type { RowEntry } from "../row_shuffler.ts";
import type { OrderedEvent } from "./store.ts";

export const MAX_HELD_CHARS = 4 * 1024 * 1024;

/** It throws if the row cannot be sent. */
export function orderedEntryOf(
  keyJson: string,
  row: Row | null,
  timeMs: number,
  order: number,
  detail: unknown,
): RowEntry {
  const event: OrderedEvent<unknown> = [timeMs, keyJson, toTypedJson(carriable(row)), order, detail];
  return { keyJson, json: withinRecordLimit(toTypedJson(event)) };
}

import { parseObject, Rejection } from "../../process/contract/event.ts";
import { toBytes } from "../../support/text.ts";
import { type InputRecord, withoutLineBreaks } from "./record.ts";

/** The `--rename` and `--set` flags. */
export interface Reshaping {
  readonly renames: ReadonlyMap<string, string>;
  /** For fields that an event lacks, after renaming. */
  readonly defaults: ReadonlyMap<string, string>;
}

/** Gives a record that is a JSON object on one line, or that has a `problem`. */
export function reshape(record: InputRecord, { renames, defaults }: Reshaping): InputRecord {
  if (record.problem) return record;
  const event = parseObject(record.bytes);
  if (event instanceof Rejection) return { ...record, problem: event.reason };
  if (renames.size + defaults.size === 0) return { ...record, bytes: withoutLineBreaks(record.bytes) };

  const original = Object.entries(event);
  const fields = new Map(original.filter(([name]) => !renames.has(name)));
  for (const [name, value] of original) if (renames.has(name)) fields.set(renames.get(name)!, value);
  for (const [name, value] of defaults) fields.set(name, fields.get(name) ?? value);
  try {
    return { ...record, bytes: toBytes(JSON.stringify(Object.fromEntries(fields))) };
  } catch {
    return { ...record, problem: "the event is nested too deeply" };
  }
}

import { parseExactJson } from "../../../support/exact_json.ts";
import { isObject } from "../../../support/json.ts";
import { toTextIfUtf8 } from "../../../support/text.ts";
import { parseTimeMs } from "../../../support/time.ts";
import { type Column, fieldName } from "../../api/columns.ts";
import { valueIn } from "../../columns/paths.ts";
import { Rejection } from "../../decode/event.ts";
import { joinKeyOf } from "../join/join_key.ts";

/**
 * Reads the key of a record that has no value. That is the one key field's value as text or JSON, a JSON list of the values,
 * or a JSON object that has the fields, as Debezium writes it.
 */
export function joinKeyOfTombstone(recordKey: Uint8Array, keys: readonly Column[]): string | Rejection {
  const text = recordKey.includes(0) ? undefined : toTextIfUtf8(recordKey);
  const values = text ? valuesIn(text, keys) : [];
  const isUsable = values.length === keys.length && values.every((value) => typeof value !== "object");
  const key = isUsable &&
    joinKeyOf(values.map((value, index) => keys[index].type === "timestamp" ? parseTimeMs(value) : value));
  if (typeof key === "string") return key;
  return new Rejection(
    `a tombstone deleted nothing, as its key does not give ${keys.map(fieldName).join(" and ")} as text or JSON`,
  );
}

function valuesIn(text: string, keys: readonly Column[]): readonly unknown[] {
  let given: unknown;
  try {
    given = parseExactJson(text);
  } catch {
    return [text];
  }
  if (isObject(given) && "schema" in given && "payload" in given) given = given.payload;
  else if (typeof given !== "string" && (typeof given !== "object" || given === null)) return [text];
  if (!isObject(given)) return [given].flat();
  const fields = given;
  return keys.map((key) => valueIn(fields, key) ?? fields[key.path?.at(-1) ?? key.name]);
}

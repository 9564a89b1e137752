import { parseObject, Rejection } from "../../process/contract/event.ts";
import { utf8Transcoder } from "./encoding.ts";
import { JsonSplitter } from "./json_splitter.ts";
import type { InputRecord } from "./record.ts";

/** The events of a request's body, or undefined if there are more than `maxRecords`. */
export function splitBody(body: Uint8Array, maxRecords: number): InputRecord[] | undefined {
  const text = utf8Transcoder(body)(body);
  const records: InputRecord[] = [];
  const splitter = new JsonSplitter((record) => void (records.length <= maxRecords && records.push(record)));
  splitter.push(text);
  splitter.end();
  if (records.length > maxRecords) return undefined;
  // One object over several lines with no indent looks, line by line, like JSON Lines that were cut short.
  const mayBeOneObject = records.length > 1 && records[0].element === undefined;
  return mayBeOneObject && !parsesAsObject(records[0].bytes) && parsesAsObject(text)
    ? [{ line: records[0].line, bytes: text }]
    : records;
}

function parsesAsObject(bytes: Uint8Array): boolean {
  return !(parseObject(bytes) instanceof Rejection);
}

import { z } from "zod";
import { parseObject, Rejection } from "../../process/decode/event.ts";
import { EventScanner } from "../../process/decode/event_scanner.ts";
import { utf8Transcoder } from "./encoding.ts";
import { jsonSplitterFor, unwrapped } from "./envelopes.ts";
import { type InputRecord, LINE_FEED } from "./record.ts";

const [OPEN_BRACE, CLOSE_BRACE] = [0x7b, 0x7d];
const ANY_OBJECT = EventScanner.of(z.object({}));

/** The events of a request's body, or undefined if there are more than `maxRecords`. */
export function splitBody(
  body: Uint8Array,
  maxRecords: number,
  envelope?: readonly string[],
): InputRecord[] | undefined {
  const text = utf8Transcoder(body)(body);
  const inOneEnvelope = unwrapped({ line: 1, bytes: text }, envelope);
  if (inOneEnvelope[0]?.bytes !== text || inOneEnvelope[0].problem) {
    return inOneEnvelope.length > maxRecords ? undefined : inOneEnvelope;
  }
  const records = (envelope ? undefined : wholeLinesIn(text, maxRecords)) ?? [];
  if (records.length > 0) return records;
  const splitter = jsonSplitterFor(envelope, (record) => void (records.length <= maxRecords && records.push(record)));
  splitter.push(text);
  splitter.end();
  if (records.length > maxRecords) return undefined;
  // One object over several lines with no indent looks, line by line, like JSON Lines that were cut short.
  const mayBeOneObject = records.length > 1 && records[0].element === undefined;
  return mayBeOneObject && !parsesAsObject(records[0].bytes) && parsesAsObject(text)
    ? [{ line: records[0].line, bytes: text }]
    : records;
}

/** The usual body, with an object on each line and nothing else, needs no walk through its every byte. */
function wholeLinesIn(text: Uint8Array, maxRecords: number): InputRecord[] | undefined {
  const records: InputRecord[] = [];
  for (let from = 0; from < text.length;) {
    const lineEnd = text.indexOf(LINE_FEED, from);
    const to = lineEnd < 0 ? text.length : lineEnd;
    const isBare = text[from] === OPEN_BRACE && text[to - 1] === CLOSE_BRACE;
    if (!isBare || records.length === maxRecords || !ANY_OBJECT?.read(text, from, to)) return undefined;
    records.push({ line: records.length + 1, bytes: to - from === text.length ? text : text.subarray(from, to) });
    from = to + 1;
  }
  return records;
}

function parsesAsObject(bytes: Uint8Array): boolean {
  return !(parseObject(bytes) instanceof Rejection);
}

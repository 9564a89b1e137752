import { Conformer } from "../../ingest/formats/conformer.ts";
import { readRecords } from "../../ingest/formats/read_records.ts";
import { toBytes, toText } from "../../support/text.ts";

/** Reads bytes or text as a file that comes in chunks. */
export async function readFile(input, { chunkBytes = 65_536, format, isSplitOnly, ...reshaping } = {}) {
  const conformer = new Conformer({ fields: [], ...reshaping });
  if (isSplitOnly) conformer.conform = (records) => records;
  const bytes = typeof input === "string" ? toBytes(input) : input;
  async function* chunks() {
    for (let at = 0; at < bytes.length; at += chunkBytes) yield bytes.subarray(at, at + chunkBytes);
  }
  return (await Array.fromAsync(
    readRecords(chunks(), { conformer, format }),
  )).flat()
    .map(({ line, bytes, problem }) => problem ? { line, problem } : { line, text: toText(bytes) });
}

/** Each event, or "LINE: PROBLEM". */
export async function eventsIn(input, options) {
  return (await readFile(input, options)).map(({ line, text, problem }) =>
    problem ? `${line}: ${problem}` : JSON.parse(text)
  );
}

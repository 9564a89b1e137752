import { pipeline } from "node:stream";
import { createGunzip } from "node:zlib";
import { concatBytes, toText } from "../../support/text.ts";
import { AccessLogSplitter, looksLikeAccessLog } from "./access_log.ts";
import { ENCODING_SAMPLE_BYTES, utf8Transcoder } from "./encoding.ts";
import { looksLikeStationFeed, type ReadNeighbour, stationFeedSplitter } from "./gbfs.ts";
import { JsonSplitter } from "./json_splitter.ts";
import { CARRIAGE_RETURN, type InputRecord, LINE_FEED } from "./record.ts";

const FORMAT_SAMPLE_BYTES = 64 * 1024;
const MAGIC_BYTES = 4;
const OTHER_ARCHIVES = { xz: "fd377a58", bzip2: "425a683", zstd: "28b52ffd", zip: "504b0304" };

type Chunks = AsyncIterable<Uint8Array>;

/** Streams the events of a file, whose encoding and format it tells from the content. It yields what each chunk ends. */
export async function* readRecords(
  file: Chunks,
  readNeighbour: ReadNeighbour = () => Promise.resolve(undefined),
): AsyncGenerator<InputRecord[]> {
  const hasMark = (sample: Uint8Array) => sample.length >= Math.max(ENCODING_SAMPLE_BYTES, MAGIC_BYTES);
  const packed = await peek(file, hasMark);
  const archive = Object.entries(OTHER_ARCHIVES).find(([, magic]) =>
    packed.sample.subarray(0, MAGIC_BYTES).toHex().startsWith(magic)
  );
  if (archive) throw new Error(`it is packed with ${archive[0]}, and only gzip is read. Unpack it, or pipe it in as -`);
  const isGzip = packed.sample[0] === 0x1f && packed.sample[1] === 0x8b;
  const encoded = isGzip ? await peek(gunzip(packed.chunks), hasMark) : packed;
  const { sample, chunks } = await peek(
    mapChunks(encoded.chunks, utf8Transcoder(encoded.sample)),
    (sample) =>
      sample.length >= FORMAT_SAMPLE_BYTES ||
      (hasLineBreak(sample) && detectFormat(sample) !== undefined && !endsInsideFirstObject(sample)),
  );

  const records: InputRecord[] = [];
  const onRecord = (record: InputRecord) => void records.push(record);
  const splitter = looksLikeStationFeed(sample)
    ? await stationFeedSplitter(onRecord, readNeighbour)
    : new (detectFormat(sample) ?? AccessLogSplitter)(onRecord);
  const endsLinesWithReturn = hasLineBreak(sample) && !sample.includes(LINE_FEED);
  for await (const chunk of chunks) {
    splitter.push(endsLinesWithReturn ? chunk.map((byte) => byte === CARRIAGE_RETURN ? LINE_FEED : byte) : chunk);
    if (records.length > 0) yield records.splice(0);
  }
  splitter.end();
  if (records.length > 0) yield records;
}

/** A carriage return at the very end may yet be followed by a line feed. */
function hasLineBreak(sample: Uint8Array): boolean {
  return sample.includes(LINE_FEED) || sample.subarray(0, -1).includes(CARRIAGE_RETURN);
}

/** An indented feed shows what it is only some lines down. */
function endsInsideFirstObject(sample: Uint8Array): boolean {
  return /^[\s[]*\{[^}]*$/.test(toText(sample));
}

/** By majority, so that a broken first line does not decide. */
function detectFormat(sample: Uint8Array): typeof JsonSplitter | typeof AccessLogSplitter | undefined {
  const lines = toText(sample.subarray(0, FORMAT_SAMPLE_BYTES)).split(/[\r\n]+/, 100).map((line) => line.trim());
  const logLines = lines.filter(looksLikeAccessLog).length;
  const jsonLines = lines.filter((line) => /^(\{|\[\s*($|[{\]]))/.test(line)).length;
  if (logLines + jsonLines === 0) return undefined;
  return logLines > jsonLines ? AccessLogSplitter : JsonSplitter;
}

/** Reads until the sample is enough or the input ends. `chunks` then gives everything, from the start. */
async function peek(
  input: Chunks,
  isEnough: (sample: Uint8Array) => boolean,
): Promise<{ sample: Uint8Array; chunks: Chunks }> {
  const iterator = input[Symbol.asyncIterator]();
  let sample = new Uint8Array();
  while (!isEnough(sample)) {
    const { done, value } = await iterator.next();
    if (done) break;
    sample = concatBytes([sample, value]);
  }
  async function* all() {
    yield sample;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return { sample, chunks: all() };
}

async function* mapChunks(chunks: Chunks, map: (chunk: Uint8Array) => Uint8Array): Chunks {
  for await (const chunk of chunks) yield map(chunk);
}

/** Not DecompressionStream, which refuses the joined files that `cat a.gz b.gz` makes. */
function gunzip(chunks: Chunks): Chunks {
  return pipeline(chunks, createGunzip({ chunkSize: 256 * 1024 }), () => {});
}

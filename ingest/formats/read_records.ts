import { pipeline } from "node:stream";
import { createGunzip } from "node:zlib";
import { concatBytes } from "../../support/text.ts";
import { parseAccessLine } from "./access_log.ts";
import type { Conformer } from "./conformer.ts";
import { CsvReader } from "./csv.ts";
import { type Detected, detectFormat, FORMAT_SAMPLE_BYTES, type InputFormat } from "./detect_format.ts";
import { ENCODING_SAMPLE_BYTES, utf8Transcoder } from "./encoding.ts";
import { jsonSplitterFor } from "./envelopes.ts";
import { type ReadNeighbour, stationFeedSplitter } from "./gbfs.ts";
import { eachLine, type LineReader, LineSplitter, type Parsed } from "./lines.ts";
import { parseLoadBalancerLine } from "./load_balancer_log.ts";
import { CARRIAGE_RETURN, type InputRecord, LINE_FEED, type RecordSplitter } from "./record.ts";
import { W3cReader } from "./w3c_log.ts";

const MAGIC_BYTES = 4;
const OTHER_ARCHIVES = { xz: "fd377a58", bzip2: "425a683", zstd: "28b52ffd", zip: "504b0304" };

type Chunks = AsyncIterable<Uint8Array>;

export interface ReadOptions {
  readonly conformer: Conformer;
  /** Left out, it is told from the content. A function reads each line. */
  readonly format?: InputFormat | ((line: string) => Parsed);
  readonly mayBeCsv?: boolean;
  readonly readNeighbour?: ReadNeighbour;
  /** Called before any record, with what the file is read as. */
  onFormat?(detected: Detected, splitter: RecordSplitter): void;
}

/** Streams the events of a file, whose encoding and format it tells from the content. It yields what each chunk ends. */
export async function* readRecords(file: Chunks, options: ReadOptions): AsyncGenerator<InputRecord[]> {
  const { conformer, mayBeCsv = true } = options;
  const detect = (sample: Uint8Array) => detectFormat(sample, mayBeCsv ? conformer.isKnown : undefined);
  const isSettled = (sample: Uint8Array) =>
    sample.length >= FORMAT_SAMPLE_BYTES ||
    (hasLineBreak(sample) && (typeof options.format === "function" || detect(sample).isSure));
  const { sample, chunks } = await peek(await unpackedUtf8(file), isSettled);
  const found = detect(sample);
  const detected = {
    ...found,
    format: typeof options.format === "function" ? undefined : options.format ?? found.format,
  };
  if (detected.format === "csv") conformer.delimiter = detected.header?.delimiter;

  const records: InputRecord[] = [];
  const splitter = await splitterFor(detected, options, (record) => void records.push(record));
  options.onFormat?.(detected, splitter);
  const endsLinesWithReturn = hasLineBreak(sample) && !sample.includes(LINE_FEED);
  for await (const chunk of chunks) {
    splitter.push(endsLinesWithReturn ? chunk.map((byte) => byte === CARRIAGE_RETURN ? LINE_FEED : byte) : chunk);
    if (records.length > 0) yield conformer.conform(records.splice(0));
  }
  splitter.end();
  yield conformer.conform(records);
  conformer.checkSettled();
}

async function splitterFor(
  detected: Detected,
  { format, conformer, readNeighbour = () => Promise.resolve(undefined) }: ReadOptions,
  onRecord: (record: InputRecord) => void,
): Promise<RecordSplitter> {
  if (detected.format === "gbfs") return await stationFeedSplitter(onRecord, readNeighbour);
  if (detected.format === "json") return jsonSplitterFor(conformer.reshaping.envelope, onRecord);
  return new LineSplitter(
    typeof format === "function" ? eachLine(format) : lineReaderFor(detected, conformer),
    onRecord,
  );
}

function lineReaderFor({ format, header }: Detected, { reshaping }: Conformer): LineReader {
  if (format === "w3c") return new W3cReader();
  if (format === "elb") return eachLine((line) => parseLoadBalancerLine(line.trim()));
  if (format !== "csv") return eachLine((line) => parseAccessLine(line.trim()));
  if (header) return new CsvReader(header, reshaping.needsWholeRows);
  throw new Error("none of its first lines is a header that names its columns");
}

async function unpackedUtf8(file: Chunks): Promise<Chunks> {
  const hasMark = (sample: Uint8Array) => sample.length >= Math.max(ENCODING_SAMPLE_BYTES, MAGIC_BYTES);
  const packed = await peek(file, hasMark);
  const archive = Object.entries(OTHER_ARCHIVES).find(([, magic]) =>
    packed.sample.subarray(0, MAGIC_BYTES).toHex().startsWith(magic)
  );
  if (archive?.[0] === "zip") throw new Error("it is a zip file or a spreadsheet. Unpack it, or save it as CSV");
  if (archive) throw new Error(`it is packed with ${archive[0]}, and only gzip is read. Unpack it, or pipe it in as -`);
  const isGzip = packed.sample[0] === 0x1f && packed.sample[1] === 0x8b;
  const encoded = isGzip ? await peek(gunzip(packed.chunks), hasMark) : packed;
  return mapChunks(encoded.chunks, utf8Transcoder(encoded.sample));
}

/** A carriage return at the very end may yet be followed by a line feed. */
function hasLineBreak(sample: Uint8Array): boolean {
  return sample.includes(LINE_FEED) || sample.subarray(0, -1).includes(CARRIAGE_RETURN);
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

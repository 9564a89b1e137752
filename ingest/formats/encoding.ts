import { toBytes, toTextIfUtf8 } from "../../support/text.ts";

const windows1252 = new TextDecoder("windows-1252");

/** Enough of an input's beginning to tell its encoding. */
export const ENCODING_SAMPLE_BYTES = 3;

/** Given an input's first bytes, returns a function that turns each chunk, from the first, into UTF-8 with no BOM. */
export function utf8Transcoder(sample: Uint8Array): (chunk: Uint8Array) => Uint8Array {
  const first = sample[0], second = sample[1], third = sample[2];
  const isLittleEndian = (first === 0xff && second === 0xfe) || (first > 0 && second === 0 && third > 0);
  const isBigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second > 0 && third === 0);
  if (isLittleEndian || isBigEndian) {
    const decoder = new TextDecoder(isLittleEndian ? "utf-16le" : "utf-16be");
    return (chunk) => toBytes(decoder.decode(chunk, { stream: true }));
  }
  let markBytes = first === 0xef && second === 0xbb && third === 0xbf ? 3 : 0;
  return (chunk) => {
    if (markBytes === 0) return chunk;
    const rest = chunk.subarray(markBytes);
    markBytes -= chunk.length - rest.length;
    return rest;
  };
}

/** Bytes that are not UTF-8 are most likely from Windows. */
export function utf8OrLegacyText(bytes: Uint8Array): string {
  return toTextIfUtf8(bytes) ?? windows1252.decode(bytes);
}

/** For an input that is read whole. */
export function wholeText(bytes: Uint8Array): string {
  return utf8OrLegacyText(utf8Transcoder(bytes)(bytes));
}

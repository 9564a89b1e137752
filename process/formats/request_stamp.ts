/** The header by which a source task knows the events of a request that was sent twice: `REQUEST_ID:INDEX`. */
import type { NewRecord } from "../../log/mod.ts";
import { toBytes } from "../../support/text.ts";

/** The name carries the format's version. */
export const STAMP_HEADER: Uint8Array = toBytes("tidemark-request-1");
export const REQUEST_ID_CHARS = 22;
const DIGIT_ZERO = 48;

/** Of one length whatever the key, so that a client cannot inflate records or state. */
export async function requestIdOf(idempotencyKey: string): Promise<string> {
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", toBytes(idempotencyKey)));
  return digest.toBase64({ alphabet: "base64url" }).slice(0, REQUEST_ID_CHARS);
}

export function stampHeader(requestId: string, index: number): NewRecord["header"] {
  return { name: STAMP_HEADER, value: toBytes(`${requestId}:${index}`) };
}

/** Undefined if the bytes are no stamp. */
export function indexIn(stamp: Uint8Array): number | undefined {
  if (stamp.length <= REQUEST_ID_CHARS + 1 || stamp.length > REQUEST_ID_CHARS + 12) return undefined;
  let index = 0;
  for (let at = REQUEST_ID_CHARS + 1; at < stamp.length; at++) {
    const digit = stamp[at] - DIGIT_ZERO;
    if (digit < 0 || digit > 9) return undefined;
    index = index * 10 + digit;
  }
  return index;
}

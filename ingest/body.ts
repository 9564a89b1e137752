/** Takes in a request's body, within limits of size, time and the memory of all requests together. */
import type { Clock } from "../support/clock.ts";
import { formatDuration } from "../support/duration.ts";
import { concatBytes } from "../support/text.ts";
import { Refusal, RETRY_SOON } from "./refusal.ts";

const KIB = 1024;
const MIB = 1024 * KIB;
export const MAX_BODY_BYTES = 16 * MIB;
/** Browsers allow a beacon no more. */
export const MAX_BEACON_BYTES = 64 * KIB;
const MAX_HELD_BYTES = 128 * MIB;
/** So that requests which send nothing are bounded too. */
const BYTES_A_REQUEST = 16 * KIB;
const TURNS_FOR_A_READY_BODY = 4;
/** The rest of a refused body is not read, so the connection is of no more use. */
const CLOSE = { connection: "close" };

/** What the requests under way hold. When the log falls behind this fills up, and further ones are told to wait. */
export interface MemoryBudget {
  heldBytes: number;
}

/** One request's share of that. */
export class Holding {
  #ownBytes = 0;

  constructor(private readonly budget: MemoryBudget) {
    this.add(BYTES_A_REQUEST);
  }

  /** Throws if that would be too much. */
  add(bytes: number): void {
    const { heldBytes } = this.budget;
    // One request alone always fits, or the largest that is allowed might never.
    if (heldBytes + bytes > MAX_HELD_BYTES && heldBytes - this.#ownBytes > MAX_HELD_BYTES / 8) {
      throw new Refusal(429, "The collector is holding too many events. Send the request again.", {
        ...RETRY_SOON,
        ...CLOSE,
      });
    }
    this.budget.heldBytes += bytes;
    this.#ownBytes += bytes;
  }

  release(): void {
    this.budget.heldBytes -= this.#ownBytes;
  }
}

export interface BodyLimits {
  readonly maxBytes: number;
  readonly timeoutMs: number;
  readonly clock: Clock;
}

export async function readBody(
  request: Request,
  holding: Holding,
  { maxBytes, timeoutMs, clock }: BodyLimits,
): Promise<Uint8Array> {
  const declaredBytes = Number(request.headers.get("content-length") ?? NaN);
  if (declaredBytes > maxBytes) throw tooLarge(maxBytes);
  // A stream is slow to set up, so a small body is taken in one call.
  const reader = declaredBytes <= BYTES_A_REQUEST ? undefined : request.body?.getReader();
  let cancelTimer: (() => void) | undefined;
  try {
    const reading = reader ? readAll(reader, holding, maxBytes) : request.bytes();
    // So is a timer, and a body that came with its headers needs none.
    let arrived: Uint8Array | undefined;
    reading.then((bytes) => arrived = bytes, ignore);
    for (let turn = 0; turn < TURNS_FOR_A_READY_BODY && !arrived; turn++) await undefined;
    if (arrived) return arrived;
    const timedOut = Promise.withResolvers<never>();
    const message = `The body took longer than the limit of ${formatDuration(timeoutMs)} to arrive.`;
    cancelTimer = clock.setTimer(timeoutMs, () => timedOut.reject(new Refusal(400, message, CLOSE)));
    return await Promise.race([reading, timedOut.promise]);
  } catch (error) {
    reader?.cancel().catch(ignore);
    throw error instanceof Refusal ? error : new Refusal(400, "The body did not arrive whole.");
  } finally {
    cancelTimer?.();
  }
}

async function readAll(
  reader: ReadableStreamDefaultReader<Uint8Array>,
  holding: Holding,
  maxBytes: number,
): Promise<Uint8Array> {
  let body = new Uint8Array();
  let sizeBytes = 0;
  for (let next; !(next = await reader.read()).done;) {
    if (sizeBytes + next.value.length > maxBytes) throw tooLarge(maxBytes);
    // One buffer, as a sender that drips single bytes would otherwise cost an object for each.
    if (sizeBytes + next.value.length > body.length) {
      const moreBytes = Math.min(maxBytes, 2 * (sizeBytes + next.value.length)) - body.length;
      holding.add(moreBytes);
      body = concatBytes([body, new Uint8Array(moreBytes)]);
    }
    body.set(next.value, sizeBytes);
    sizeBytes += next.value.length;
  }
  return body.subarray(0, sizeBytes);
}

function tooLarge(maxBytes: number): Refusal {
  const limit = maxBytes < MIB ? `${maxBytes / KIB} KiB` : `${maxBytes / MIB} MiB`;
  return new Refusal(413, `The body is over the limit of ${limit}.`, CLOSE);
}

function ignore(): void {}

import type { RecordCursor, StatePart } from "../../log/mod.ts";
import { toText } from "../../support/text.ts";
import { indexIn, REQUEST_ID_CHARS, STAMP_HEADER } from "../formats/request_stamp.ts";

const REMEMBERED_MS = 3_600_000;
const MAX_REMEMBERED = 100_000;
const BYTES_A_REQUEST = 160;
const STORED_BYTES_A_REQUEST = 56;

type Request = [id: string, receiptMs: number, nextIndex: number];

/**
 * Spots the events of a request that was sent twice. Each attempt stores its events in order from the first, so one
 * index for each request is enough. Requests expire by the log's times alone, so a replay decides as the task did.
 */
export class SeenRequests implements StatePart<Request> {
  readonly #byId = new Map<string, Request>();
  readonly #changed = new Set<Request>();
  #byAge: Request[] = [];
  #oldestAt = 0;
  #latest: { readonly idBytes: Uint8Array; readonly id: string } | undefined;

  get size(): number {
    return this.#byId.size;
  }

  get sizeBytes(): number {
    return this.size * BYTES_A_REQUEST;
  }

  get snapshotBytes(): number {
    return this.size * STORED_BYTES_A_REQUEST;
  }

  isRepeat(record: RecordCursor): boolean {
    const stamp = record.header(STAMP_HEADER);
    const index = stamp && indexIn(stamp);
    if (index === undefined) return false;
    const request = this.#admit(this.#idIn(stamp!), record.timestampMs);
    if (index < request[2]) return true;
    request[2] = index + 1;
    this.#changed.add(request);
    return false;
  }

  snapshot(): Iterable<Request> {
    return this.#byId.values();
  }

  takeChanges(): Request[] {
    const changes = [...this.#changed];
    this.#changed.clear();
    return changes;
  }

  restore([id, receiptMs, nextIndex]: Request): void {
    this.#admit(id, receiptMs)[2] = nextIndex;
  }

  /** A request's events lie together, so its id is decoded once. */
  #idIn(stamp: Uint8Array): string {
    if (!this.#latest?.idBytes.every((byte, at) => byte === stamp[at])) {
      const idBytes = Uint8Array.from(stamp.subarray(0, REQUEST_ID_CHARS));
      this.#latest = { idBytes, id: toText(idBytes) };
    }
    return this.#latest!.id;
  }

  #admit(id: string, receiptMs: number): Request {
    while (this.size > 0 && this.#byAge[this.#oldestAt][1] < receiptMs - REMEMBERED_MS) this.#forgetOldest();
    let request = this.#byId.get(id);
    if (!request) {
      if (this.size >= MAX_REMEMBERED) this.#forgetOldest();
      this.#byId.set(id, request = [id, receiptMs, 0]);
      this.#byAge.push(request);
    }
    return request;
  }

  #forgetOldest(): void {
    const oldest = this.#byAge[this.#oldestAt++];
    this.#byId.delete(oldest[0]);
    this.#changed.delete(oldest);
    if (this.#oldestAt > this.size) {
      this.#byAge = this.#byAge.slice(this.#oldestAt);
      this.#oldestAt = 0;
    }
  }
}

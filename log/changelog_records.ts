/** The records of a changelog. */
import { toTypedJson } from "../support/exact_json.ts";
import { Block } from "./block.ts";
import type { NewRecord } from "./log.ts";
import { type EncodedEntry, envelop, type Message } from "./messages.ts";
import type { StoredOffset } from "./resume_offset.ts";
import type { StatePart } from "./state.ts";

/** An entry of this part begins a snapshot that lies within one commit. */
export const SNAPSHOT = "snapshot";

/** Why a snapshot in several commits was written. One with neither field has the state that the records before it give. */
export interface SnapshotCause {
  /** Its state differs from what came before it, and counts only if the snapshot is whole. */
  readonly isRewrite?: true;
  /** Its state counts only if the rescaling of that number has taken effect. */
  readonly rescaling?: number;
}

export interface StateHead {
  /** A commit's last record has the input offset that the state belongs to. */
  readonly input?: StoredOffset;
  /** A record with a block names its part. */
  readonly part?: string;
  /** A snapshot in several commits begins with a record that has this. The others are pieces, and the last has the input. */
  readonly opens?: SnapshotCause;
  readonly isPiece?: true;
  readonly bookmarkId?: string;
}

export type StateMessage = Message<StateHead, readonly [part: string, entry?: unknown] | Block>;

/** A place in a changelog. Its random id is in the record there, so no other history has it. */
export interface Bookmark {
  readonly id: string;
  /** The record is the first committed one from this offset on. */
  readonly offset: number;
  /** How long the changelog was by then, from its last snapshot. */
  readonly bytesInLog: number;
}

/** Gathers the entries of a commit, in order. */
export class StateRecords {
  /** Before compression. */
  sizeBytes = 0;
  readonly #records: NewRecord[] = [];
  #entries: EncodedEntry[] = [];
  #fields: object;

  constructor(private readonly head: StateHead = {}) {
    this.#fields = head;
  }

  add(name: string, { format }: Pick<StatePart, "format">, entry: unknown): void {
    const encoded = entry instanceof Block ? entry : toTypedJson([name, entry]);
    this.sizeBytes += encoded instanceof Block ? encoded.sizeBytes : encoded.length;
    if (!format && !(encoded instanceof Block)) return void this.#entries.push(encoded);
    if (this.#entries.length > 0) this.#emit();
    this.#fields = { ...format && { format }, ...this.head, ...encoded instanceof Block && { part: name } };
    this.#entries.push(encoded);
    this.#emit();
  }

  finish(tail: StateHead = {}): NewRecord[] {
    this.#emit(tail);
    return this.#records;
  }

  #emit(tail?: StateHead): void {
    for (const record of envelop(this.#fields, this.#entries, tail)) this.#records.push(record);
    this.#entries = [];
    this.#fields = this.head;
  }
}

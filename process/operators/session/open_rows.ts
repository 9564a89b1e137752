import { indexesWhere, withRoom } from "../../../support/arrays.ts";
import type { Changes } from "../../formats/change_blocks.ts";
import { type Mark, NEW_RESULTS, NEW_STATE, type OpenRows, PIECES_A_COMMIT } from "../step.ts";
import type { Sessions } from "./sessions.ts";
import type { SpilledSession, SpilledSessions } from "./spilled_sessions.ts";

/** A slot has this mark while the tables may have a row at its start. */
const SHOWN = 4;

export interface OpenSessions {
  sessions(): Sessions;
  readonly spilled: SpilledSessions;
  readonly pieceBytes: number;
  /** Brings a session into memory. */
  recall(session: SpilledSession): void;
}

/** The rows of open sessions, as tables show them. */
export class OpenSessionRows implements OpenRows {
  changedCount = 0;
  /** By slot. */
  #marks: Uint8Array = new Uint8Array();
  /** While rows on disk may need marks, the key up to which `markSpilled` has got. */
  #sweptToKey: string | undefined;

  constructor(private readonly store: OpenSessions) {}

  get hasLostMarks(): boolean {
    return this.#sweptToKey !== undefined;
  }

  set hasLostMarks(hasLost: boolean) {
    this.#sweptToKey = hasLost ? "" : undefined;
  }

  has(mark: Mark): boolean {
    return this.#marks.some((marks) => (marks & mark) !== 0);
  }

  /** For when all sessions have gone to disk. */
  noteSpill(): void {
    this.#marks = new Uint8Array();
    this.changedCount = 0;
  }

  noteRecall(slot: number): void {
    this.#marks = withRoom(this.#marks, slot + 1);
    this.#marks[slot] = SHOWN;
    if (this.hasLostMarks) this.noteChange(slot);
  }

  noteChange(slot: number): void {
    if (slot >= this.#marks.length) this.#marks = withRoom(this.#marks, slot + 1);
    if (!(this.#marks[slot] & NEW_RESULTS)) this.changedCount++;
    this.#marks[slot] |= NEW_RESULTS | NEW_STATE;
  }

  /** Takes all marks from a slot, and returns whether the tables may have its row. */
  forget(slot: number): boolean {
    const marks = this.#marks[slot];
    if (marks & NEW_RESULTS) this.changedCount--;
    this.#marks[slot] = 0;
    return (marks & SHOWN) !== 0;
  }

  take(mark: Mark): Changes[] {
    const marks = this.#marks;
    const sessions = this.store.sessions();
    const maxCount = Math.ceil(PIECES_A_COMMIT * this.store.pieceBytes * sessions.size / (sessions.sizeBytes + 1));
    const chosen = indexesWhere(marks.length, (slot) => (marks[slot] & mark) !== 0).subarray(0, maxCount);
    for (const slot of chosen) {
      if (marks[slot] & NEW_RESULTS) this.changedCount--;
      marks[slot] = marks[slot] & ~(mark | NEW_RESULTS) | SHOWN;
    }
    return [{ kind: "open", groups: sessions.slots, chosen }];
  }

  markAll(marks: number): void {
    const sessions = this.store.sessions();
    for (const slot of sessions.all()) this.#marks[slot] = marks | SHOWN;
    this.changedCount = marks & NEW_RESULTS ? sessions.size : 0;
  }

  markSpilled(): void {
    const { spilled, pieceBytes, recall } = this.store;
    const { sessions, lastKey } = spilled.takeNext(this.#sweptToKey!, pieceBytes / 4);
    sessions.forEach(recall);
    this.#sweptToKey = lastKey;
  }
}

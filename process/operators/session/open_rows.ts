import { indexesWhere, withRoom } from "../../../support/arrays.ts";
import type { Changes } from "../../formats/change_blocks.ts";
import { type Mark, NEW_RESULTS, NEW_STATE, type OpenRows } from "../step.ts";
import type { Sessions } from "./sessions.ts";

/** A slot has this mark while the tables may have a row at its start. */
const SHOWN = 4;

/** The rows of open sessions, as tables show them. */
export class OpenSessionRows implements OpenRows {
  changedCount = 0;
  /** By slot. */
  #marks: Uint8Array = new Uint8Array();

  constructor(private readonly sessions: Sessions) {}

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
    const chosen = indexesWhere(marks.length, (slot) => (marks[slot] & mark) !== 0);
    for (const slot of chosen) marks[slot] = marks[slot] & ~(mark | NEW_RESULTS) | SHOWN;
    this.changedCount = 0;
    return [{ kind: "open", groups: this.sessions.slots, chosen }];
  }

  markAll(marks: number): void {
    for (const slot of this.sessions.all()) this.#marks[slot] = marks | SHOWN;
    this.changedCount = marks & NEW_RESULTS ? this.sessions.size : 0;
  }
}

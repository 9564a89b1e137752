import { Block } from "../../../log/mod.ts";
import type { AggregateNode } from "../../api/graph.ts";
import { decodeGroups, Groups, groupsOf } from "../../formats/groups.ts";
import { NO_TIME } from "../../formats/progress.ts";
import type { Key } from "../../formats/row_change.ts";
import { Journal } from "../grouping/journal.ts";
import { giveFinal, giveResults } from "../grouping/results.ts";
import type { Operator, OperatorListener, Rewinding } from "../step.ts";
import { SESSIONS } from "./combiner.ts";
import { OpenSessionRows } from "./open_rows.ts";
import { Sessions } from "./sessions.ts";

/** A session, or a part of one, in format 1. A stored one takes the place of those that it overlaps. */
type PlainSession = readonly [startMs: number, key: Key, state: unknown, endMs: number];

/** The open sessions of one task's keys. A stored entry is a block of parts, or a watermark, which drops what it closed. */
export class SessionStore implements Operator<Block | PlainSession> {
  watermarkMs = NO_TIME;
  readonly openRows: OpenSessionRows;
  readonly #sessions: Sessions;
  readonly #journal = new Journal();

  constructor(private readonly node: AggregateNode, private readonly listener: OperatorListener) {
    this.#sessions = new Sessions(node.reducer);
    this.openRows = new OpenSessionRows(this.#sessions);
  }

  get sizeBytes(): number {
    return this.#sessions.sizeBytes;
  }

  get snapshotBytes(): number {
    return this.#sessions.snapshotBytes;
  }

  accept(entries: readonly (Block | PlainSession)[]): number {
    const { node, listener } = this;
    const plain = this.#groupsOf(entries.filter((entry): entry is PlainSession => !(entry instanceof Block)));
    let rowCount = 0;
    for (
      const block of [
        ...plain.toBlocks(SESSIONS, plain.all()),
        ...entries.filter((entry) => entry instanceof Block),
      ]
    ) {
      const { groups } = decodeGroups(block, node.reducer);
      const { strays, dropped } = this.#add(groups);
      if (dropped.length > 0) listener.onChanges?.({ kind: "drop", groups: dropped, chosen: dropped.all() });
      giveFinal(node, listener, { kind: "amend", groups, chosen: strays });
      this.#journal.addBlock(block);
      rowCount += groups.length;
    }
    return rowCount;
  }

  advance(watermarkMs: number): void {
    const { node, listener, watermarkMs: previousMs } = this;
    if (watermarkMs <= previousMs) return;
    this.#moveTo(watermarkMs, (groups, chosen) => {
      giveFinal(node, listener, { kind: "closed", groups, chosen });
      giveResults(node, listener, groups, chosen, previousMs);
    });
    this.#journal.addWatermark(watermarkMs);
  }

  /** It stays after the start of each closed row that is not in the future, since a new session would overwrite that. */
  rewind({ watermarkMs, nowMs, closedRows }: Rewinding): void {
    for (const [, startMs] of closedRows) if (startMs <= nowMs) watermarkMs = Math.max(watermarkMs, startMs + 1);
    this.watermarkMs = Math.min(this.watermarkMs, watermarkMs);
  }

  /** The watermark comes last, so that no session is taken for a late one. */
  *snapshot(): Generator<Block | number> {
    yield* this.#sessions.slots.toBlocks(SESSIONS, this.#sessions.all());
    yield this.watermarkMs;
  }

  takeChanges(): (Block | number)[] {
    return this.#journal.take();
  }

  restore(entry: Block | PlainSession | number): void {
    if (typeof entry === "number") this.#moveTo(entry, () => {});
    else if (entry instanceof Block) this.#add(decodeGroups(entry, this.node.reducer).groups);
    else this.#add(this.#groupsOf([entry]), true);
  }

  /**
   * A part that begins behind the watermark and outside the open sessions may belong to one that has left memory. It is
   * a stray, and becomes a closed row of its own, so that its events still count. `dropped` has the rows that tables show
   * of sessions which now begin earlier.
   */
  #add(parts: Groups, isWhole = false): { strays: Int32Array; dropped: Groups } {
    const sessions = this.#sessions;
    const { slots, slots: { accumulators } } = sessions;
    const strays: number[] = [];
    const dropped = new Groups(slots.keys, this.node.reducer.createAccumulators());
    const into: number[] = [];
    const from: number[] = [];
    const mergeParts = () => {
      accumulators.grow(slots.length);
      accumulators.merge(new Int32Array(into.splice(0)), parts.accumulators, new Int32Array(from.splice(0)));
    };
    for (let part = 0; part < parts.length; part++) {
      const key = sessions.keyOf(parts, part);
      const startMs = parts.startsMs[part];
      const endMs = parts.endsMs[part];
      const others = sessions.overlapping(key, startMs, endMs);
      const isCovered = others.length > 0 && slots.startsMs[others[0]] <= startMs;
      if (startMs < this.watermarkMs && !isCovered && !isWhole) {
        strays.push(part);
        continue;
      }
      const slot = others.length > 0 ? others[0] : sessions.open(key, startMs, endMs);
      for (let at = isCovered ? 1 : 0; at < others.length; at++) {
        if (this.openRows.forget(others[at])) dropped.add(key, slots.startsMs[others[at]], slots.endsMs[others[at]]);
      }
      const lastEndMs = slots.endsMs[others.length > 0 ? others[others.length - 1] : slot];
      if (others.length > 1) {
        mergeParts();
        const absorbed = others.slice(1);
        accumulators.merge(new Int32Array(absorbed.length).fill(slot), accumulators, new Int32Array(absorbed));
        sessions.remove(key, absorbed);
      }
      if (isWhole && others.length > 0) accumulators.reset(slot);
      slots.startsMs[slot] = Math.min(slots.startsMs[slot], startMs);
      slots.endsMs[slot] = Math.max(lastEndMs, endMs);
      this.openRows.noteChange(slot);
      into.push(slot);
      from.push(part);
    }
    mergeParts();
    dropped.accumulators.grow(dropped.length);
    return { strays: new Int32Array(strays), dropped };
  }

  #moveTo(watermarkMs: number, onClosed: (groups: Groups, chosen: Int32Array) => void): void {
    this.watermarkMs = Math.max(this.watermarkMs, watermarkMs);
    const ended = this.#sessions.takeEnded(watermarkMs);
    onClosed(this.#sessions.slots, ended);
    for (const slot of ended) this.openRows.forget(slot);
    this.#sessions.release(ended, watermarkMs);
  }

  #groupsOf(plain: readonly PlainSession[]): Groups {
    return groupsOf(plain.map(([startMs, key, state, endMs]) => ({ startMs, endMs, key, state })), this.node.reducer);
  }
}

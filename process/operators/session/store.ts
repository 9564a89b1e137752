import { Block } from "../../../log/mod.ts";
import { ByteList } from "../../../support/byte_list.ts";
import type { AggregateNode } from "../../api/graph.ts";
import { decodeGroups, Groups, groupsOf } from "../../formats/groups.ts";
import { NO_TIME } from "../../formats/progress.ts";
import type { Key } from "../../formats/row_change.ts";
import { cutPart } from "../../state/cut.ts";
import type { DiskState } from "../../state/disk/disk_state.ts";
import { KEY_GROUPS } from "../../state/disk/key_text.ts";
import { Journal } from "../grouping/journal.ts";
import { giveFinal, giveResults } from "../grouping/results.ts";
import type { Operator, OperatorListener, Rewinding } from "../step.ts";
import { SESSIONS } from "./combiner.ts";
import { OpenSessionRows } from "./open_rows.ts";
import { Sessions } from "./sessions.ts";
import { type SpilledSession, SpilledSessions } from "./spilled_sessions.ts";

/** A session, or a part of one, in format 1. A stored one takes the place of those that it overlaps. */
type PlainSession = readonly [startMs: number, key: Key, state: unknown, endMs: number];

/** The open sessions of one task's keys. A stored entry is a block of parts, or a watermark, which drops what it closed. */
export class SessionStore implements Operator<Block | PlainSession> {
  watermarkMs = NO_TIME;
  readonly openRows: OpenSessionRows;
  readonly furtherState = {
    cut: cutPart(() => this.#sessions.cut, ({ timeMs, keyGroup }) => this.#dropEnded(timeMs, keyGroup)),
  };
  #sessions: Sessions;
  readonly #spilled: SpilledSessions;
  readonly #journal = new Journal();
  readonly #scratch = new ByteList();

  constructor(
    private readonly node: AggregateNode,
    private readonly listener: OperatorListener,
    private readonly disk: DiskState,
  ) {
    this.#spilled = new SpilledSessions(disk);
    this.#sessions = this.#newSessions();
    this.openRows = new OpenSessionRows({
      sessions: () => this.#sessions,
      spilled: this.#spilled,
      pieceBytes: disk.pieceBytes,
      recall: (session) => this.#recall(session),
    });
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

  advance(watermarkMs: number): "unfinished" | void {
    const { node, listener, watermarkMs: previousMs } = this;
    if (watermarkMs <= previousMs) return;
    const { ended, reachedMs } = this.#sessions.takeEnded(watermarkMs, KEY_GROUPS);
    const { slots: groups, cut } = this.#sessions;
    giveFinal(node, listener, { kind: "closed", groups, chosen: ended });
    giveResults(node, listener, groups, ended, previousMs);
    this.#release(ended);
    this.watermarkMs = Math.max(previousMs, cut ? cut.timeMs - 1 : reachedMs ?? watermarkMs);
    this.#journal.addWatermark(this.watermarkMs);
    if (reachedMs !== undefined) return "unfinished";
  }

  *spill(): Generator<void> {
    const { keys, keyNumbers, startsMs, endsMs, accumulators } = this.#sessions.slots;
    for (const slot of this.#sessions.all()) {
      yield this.#spilled.put({
        keyJson: keys.textOf(keyNumbers[slot]),
        startMs: startsMs[slot],
        endMs: endsMs[slot],
        state: accumulators.stateAt(slot),
      });
    }
    this.#sessions = this.#newSessions();
    this.openRows.noteSpill();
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
    if (typeof entry === "number") {
      this.watermarkMs = Math.max(this.watermarkMs, entry);
      this.#dropEnded(entry, KEY_GROUPS);
    } else if (entry instanceof Block) this.#add(decodeGroups(entry, this.node.reducer).groups);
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
      if (!this.#spilled.isEmpty) {
        const keyJson = parts.keys.textOf(parts.keyNumbers[part]);
        for (const session of this.#spilled.takeOverlapping(keyJson, startMs, endMs)) this.#recall(session);
      }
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

  #dropEnded(timeMs: number, keyGroup: number): void {
    while (true) {
      const { ended, reachedMs } = this.#sessions.takeEnded(timeMs, keyGroup);
      this.#release(ended);
      if (reachedMs === undefined) return;
    }
  }

  #release(ended: Int32Array): void {
    for (const slot of ended) this.openRows.forget(slot);
    this.#sessions.release(ended);
  }

  #newSessions(): Sessions {
    return new Sessions(this.node.reducer, {
      spilled: this.#spilled.ends,
      pieceBytes: this.disk.pieceBytes,
      recall: (endKey) => this.#recall(this.#spilled.takeEnding(endKey)),
    });
  }

  #recall({ keyJson, startMs, endMs, state }: SpilledSession): void {
    const sessions = this.#sessions;
    const key = this.#scratch;
    key.clear();
    key.writeText(keyJson);
    const slot = sessions.open(sessions.keyOfItem(key, key.close()), startMs, endMs);
    sessions.slots.accumulators.grow(sessions.slots.length);
    sessions.slots.accumulators.setState(slot, state);
    this.openRows.noteRecall(slot);
  }

  #groupsOf(plain: readonly PlainSession[]): Groups {
    return groupsOf(plain.map(([startMs, key, state, endMs]) => ({ startMs, endMs, key, state })), this.node.reducer);
  }
}

import { assert } from "../../../support/assert.ts";
import { parseTypedJson } from "../../../support/exact_json.ts";
import { withTodaysIntegers } from "../../api/columns.ts";
import type { JoinNode } from "../../api/graph.ts";
import { NO_TIME } from "../../formats/progress.ts";
import { cutPart } from "../../state/cut.ts";
import { DiskState } from "../../state/disk/disk_state.ts";
import { BYTES_A_HANDLED_EVENT, type EventForm, EventQueue } from "../../state/event_queue.ts";
import type { Operator, OperatorListener, Rewinding } from "../step.ts";
import { Candidates } from "./candidates.ts";
import { type JoinEntry, LEFT } from "./shuffler.ts";

const FORM: EventForm<JoinEntry> = {
  timeOf: ([, , timeMs]) => timeMs,
  keyJsonOf: ([, key]) => JSON.stringify(key),
  rowJsonOf: (entry) => entry[3],
};

/**
 * One task's share of an interval join: the left events that are undecided, and the right ones that one of those, or
 * one still to come on time, could match. Each event costs logarithmic time, however many share its key.
 *
 * A stored entry is an event, or a watermark, which drops what it decided or outdated.
 */
export class JoinStore implements Operator<JoinEntry> {
  readonly furtherState = {
    cut: cutPart(() => this.#undecided.cut, ({ timeMs, keyGroup }) => this.#undecided.dropBefore(timeMs, keyGroup)),
  };
  /** Left events before this are decided. It trails the input's by how far a match may lie ahead. */
  watermarkMs = NO_TIME;
  readonly #undecided: EventQueue<JoinEntry>;
  readonly #candidates: Candidates;
  #added: JoinEntry[] = [];
  #storedWatermarkMs = NO_TIME;

  constructor(
    private readonly node: JoinNode,
    private readonly listener: OperatorListener,
    private readonly disk: DiskState = DiskState.inMemory(),
  ) {
    this.#undecided = new EventQueue(disk, "left", FORM);
    this.#candidates = new Candidates(node, disk);
  }

  /** The number of entries in a snapshot. */
  get size(): number {
    return 1 + this.#undecided.count + this.#candidates.count;
  }

  get sizeBytes(): number {
    return this.#undecided.sizeBytes + this.#candidates.sizeBytes;
  }

  get snapshotBytes(): number {
    return this.#undecided.snapshotBytes + this.#candidates.snapshotBytes;
  }

  accept(entries: readonly JoinEntry[]): number {
    for (const entry of entries) {
      if (this.#isOfUse(entry)) {
        if (this.#hold(entry)) this.#added.push(entry);
      } else if (entry[0] === LEFT) this.#decide(entry);
    }
    return entries.length;
  }

  advance(inputWatermarkMs: number): "unfinished" | void {
    const watermarkMs = inputWatermarkMs - this.node.afterMs;
    if (watermarkMs <= this.watermarkMs) return;
    const undecided = this.#undecided;
    for (let workBytes = 0, entries; (entries = undecided.takeBefore(watermarkMs));) {
      assert(entries[0][2] >= this.watermarkMs, "no event is left undecided behind the watermark");
      for (const entry of entries) workBytes += BYTES_A_HANDLED_EVENT + this.#decide(entry);
      if (workBytes >= this.disk.pieceBytes && undecided.firstMs < watermarkMs) {
        this.#moveTo(undecided.firstMs);
        return "unfinished";
      }
    }
    this.#moveTo(watermarkMs);
  }

  *spill(): Generator<void> {
    yield* this.#undecided.spill();
    yield* this.#candidates.spill();
  }

  rewind({ watermarkMs }: Rewinding): void {
    this.watermarkMs = Math.min(this.watermarkMs, watermarkMs - this.node.afterMs);
  }

  *snapshot(): Generator<JoinEntry | number> {
    yield this.watermarkMs;
    yield* this.#undecided.inMemory();
    yield* this.#candidates.inMemory();
  }

  takeChanges(): (JoinEntry | number)[] {
    const added = this.#added.filter((entry) => this.#isOfUse(entry));
    const hasMoved = this.watermarkMs > this.#storedWatermarkMs;
    this.#added = [];
    this.#storedWatermarkMs = this.watermarkMs;
    return hasMoved ? [this.watermarkMs, ...added] : added;
  }

  restore(entry: JoinEntry | number): void {
    if (typeof entry !== "number") return void this.#hold(entry);
    this.#undecided.dropBefore(entry);
    this.#moveTo(entry);
  }

  #isOfUse(entry: JoinEntry): boolean {
    return entry[2] >= this.watermarkMs - (entry[0] === LEFT ? 0 : this.node.beforeMs);
  }

  /** Returns whether the event was kept. */
  #hold(entry: JoinEntry): boolean {
    if (entry[0] !== LEFT) return this.#candidates.add(entry);
    this.#undecided.push(entry);
    return true;
  }

  #moveTo(watermarkMs: number): void {
    if (watermarkMs <= this.watermarkMs) return;
    this.watermarkMs = watermarkMs;
    this.#candidates.dropBefore(watermarkMs - this.node.beforeMs);
  }

  /** Returns the length of the text that it has read. */
  #decide([, key, timeMs, rowJson, order = 0]: JoinEntry): number {
    const { left, right, beforeMs, afterMs, as, keepsUnmatched } = this.node;
    const match = this.#candidates.bestWithin(key, timeMs - beforeMs, timeMs + afterMs);
    if (!match && !keepsUnmatched) return rowJson.length;
    const row = withTodaysIntegers(left.columns, parseTypedJson(rowJson));
    row[as] = match ? withTodaysIntegers(right.columns, parseTypedJson(match[3])) : null;
    this.listener.onRow?.(row, timeMs, this.watermarkMs, order);
    return rowJson.length + (match?.[3].length ?? 0);
  }
}

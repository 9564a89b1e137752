import { Block, SPILLING_FORMAT, type StatePart } from "../../../log/mod.ts";
import { parseTypedJson } from "../../../support/exact_json.ts";
import type { FullJoinNode } from "../../api/graph.ts";
import { Rejection } from "../../decode/event.ts";
import { NO_TIME } from "../../formats/progress.ts";
import { cutPart } from "../../state/cut.ts";
import type { DiskState } from "../../state/disk/disk_state.ts";
import { BYTES_A_HANDLED_EVENT, EventQueue } from "../../state/event_queue.ts";
import { type JoinEntry, LEFT } from "../join/shuffler.ts";
import type { Operator, OperatorListener, Rewinding } from "../step.ts";
import { bundlesIn, bundleTimeOf, hasBundles, unbundled } from "./bundles.ts";
import { HeldEvents, type Moment } from "./held_events.ts";
import { chosenAmong, joinedRow, MAX_LISTED, MAX_LISTED_CHARS } from "./joined_rows.ts";
import { type Need, Needs } from "./needs.ts";
import { Reach } from "./reach.ts";

/** In a snapshot, an event is there once for each place that has it in memory. */
type Entry = Block | JoinEntry | number | { readonly held: JoinEntry } | { readonly due: JoinEntry } | {
  readonly needs: Need[];
};

/** Events that have yet to be paired. The first has been paired with all that are held under a time before `fromMs`. */
interface Arrivals {
  readonly entries: JoinEntry[];
  fromMs: number;
}

/**
 * One task's share of a join that keeps every event that may match. With `match: "all"`, a pair is given as soon as its second
 * event arrives. Every other row is decided once the watermark has passed all of its event's possible matches.
 *
 * A stored entry is an event, a block of bundles, or the input's watermark, which drops what it decided or outdated.
 */
export class FullJoinStore implements Operator<JoinEntry | Block> {
  readonly furtherState: Operator["furtherState"];
  readonly #reach: Reach;
  /** By side. */
  readonly #held: readonly [HeldEvents, HeldEvents];
  readonly #undecided: EventQueue<JoinEntry>;
  readonly #needs = new Needs();
  #arrivals: Arrivals = { entries: [], fromMs: NO_TIME };
  #inputMs = NO_TIME;
  #storedInputMs = NO_TIME;
  #added: (JoinEntry | Block)[] = [];
  /** What this call of `advance` has read and given. */
  #workBytes = 0;

  constructor(
    private readonly node: FullJoinNode,
    private readonly listener: OperatorListener,
    private readonly disk: DiskState,
  ) {
    const reach = this.#reach = new Reach(node);
    const expire = node.beforeMs < Infinity;
    this.#held = [new HeldEvents(disk, "left", expire), new HeldEvents(disk, "right", expire)];
    const undecided = this.#undecided = new EventQueue<JoinEntry>(disk, "undecided", {
      timeOf: (entry) => reach.dueMs(entry),
      keyJsonOf: ([, key]) => JSON.stringify(key),
      rowJsonOf: ([, , , rowJson]) => rowJson,
    });
    this.furtherState = {
      cut: cutPart(() => undecided.cut, ({ timeMs, keyGroup }) => undecided.dropBefore(timeMs, keyGroup)),
      arrivals: this.#arrivalsPart(),
    };
  }

  get watermarkMs(): number {
    return Math.max(NO_TIME, this.#inputMs - (this.node.hasLeftTime ? this.node.afterMs : 0));
  }

  get sizeBytes(): number {
    return this.#undecided.sizeBytes + this.#held[0].sizeBytes + this.#held[1].sizeBytes;
  }

  get snapshotBytes(): number {
    return this.#undecided.snapshotBytes + this.#held[0].snapshotBytes + this.#held[1].snapshotBytes;
  }

  accept(entries: readonly (JoinEntry | Block)[]): number {
    let count = 0;
    for (const entry of entries) {
      if (entry instanceof Block) {
        count += this.#keepBundles(entry);
        this.#added.push(entry);
      } else {
        this.#arrivals.entries.push(entry);
        count++;
      }
    }
    return count;
  }

  advance(inputMs: number): "unfinished" | void {
    const undecided = this.#undecided;
    this.#workBytes = 0;
    if (this.#takeArrivals()) return "unfinished";
    for (let entries; (entries = undecided.takeBefore(inputMs));) {
      const known = entries.length > 1 ? new Map<string, JoinEntry[] | undefined>() : undefined;
      for (const entry of entries) this.#decide(entry, known);
      if (this.#hasDoneAPiece && undecided.firstMs < inputMs) {
        this.#moveTo(undecided.firstMs);
        return "unfinished";
      }
    }
    this.#moveTo(inputMs);
  }

  *spill(): Generator<void> {
    yield* this.#undecided.spill();
    for (const held of this.#held) yield* held.spill();
  }

  rewind({ watermarkMs }: Rewinding): void {
    this.#inputMs = Math.min(this.#inputMs, watermarkMs);
  }

  *snapshot(): Generator<Entry> {
    yield { needs: this.#needs.all };
    yield this.#inputMs;
    for (const due of this.#undecided.inMemory()) yield { due };
    for (const side of this.#held) for (const held of side.inMemory()) yield { held };
  }

  takeChanges(): Entry[] {
    const added = this.#added.filter((entry) =>
      entry instanceof Block || this.#isUndecided(entry) || this.#isHeld(entry)
    );
    const hasMoved = this.#inputMs > this.#storedInputMs;
    this.#added = [];
    this.#storedInputMs = this.#inputMs;
    // The watermark comes last, as it would drop what the new left events need.
    return hasMoved ? [...added, this.#inputMs] : added;
  }

  restore(entry: Entry): void {
    if (typeof entry === "number") {
      this.#undecided.dropBefore(entry);
      this.#moveTo(entry);
    } else if (entry instanceof Block) this.#keepBundles(entry);
    else if ("needs" in entry) entry.needs.forEach((need) => this.#needs.add(need));
    else if ("due" in entry) this.#undecided.push(entry.due);
    else if ("held" in entry) this.#hold(entry.held);
    else this.#keep(entry);
  }

  get #hasDoneAPiece(): boolean {
    return this.#workBytes >= this.disk.pieceBytes;
  }

  /** One event can have any number of matches, so this may stop between two of their milliseconds. */
  #takeArrivals(): "unfinished" | void {
    const arrivals = this.#arrivals;
    for (let at = 0; at < arrivals.entries.length; at++) {
      const entry = arrivals.entries[at];
      for (const [others, , heldAtMs] of this.node.match === "all" ? this.#matchesOf(entry, arrivals.fromMs) : []) {
        if (this.#hasDoneAPiece) {
          this.#arrivals = { entries: arrivals.entries.slice(at), fromMs: heldAtMs };
          return "unfinished";
        }
        for (const other of others) this.#givePair(entry, other);
      }
      arrivals.fromMs = NO_TIME;
      if (this.#needsDecision(entry) && !this.#isUndecided(entry)) this.#decide(entry);
      this.#keep(entry);
      this.#added.push(entry);
    }
    arrivals.entries.length = 0;
  }

  #matchesOf(entry: JoinEntry, fromMs = NO_TIME): Iterable<Moment> {
    const reach = this.#reach;
    const [side, key, timeMs] = entry;
    if (side === LEFT) {
      const firstMs = Math.max(fromMs, reach.firstRightMs(timeMs));
      const lastMs = reach.lastRightMs(entry);
      if (!hasBundles(this.node)) return this.#held[1].between(key, firstMs, lastMs);
      return unbundled(this.#held[1].between(key, firstMs, bundleTimeOf(lastMs)), firstMs, lastMs);
    }
    const moments = this.#held[0].between(key, Math.max(fromMs, reach.firstLeftMs(timeMs)), reach.lastLeftMs(timeMs));
    if (!this.node.until) return moments;
    return moments
      .map((
        [lefts, key, heldAtMs],
      ): Moment => [lefts.filter((left) => reach.firstRightMs(left[2]) <= timeMs), key, heldAtMs])
      .filter(([lefts]) => lefts.length > 0);
  }

  #needsDecision([side]: JoinEntry): boolean {
    const { match, keepsUnmatched, keepsUnmatchedRight } = this.node;
    return side === LEFT ? match !== "all" || keepsUnmatched : keepsUnmatchedRight;
  }

  #isUndecided(entry: JoinEntry): boolean {
    return this.#needsDecision(entry) && this.#reach.dueMs(entry) >= this.#inputMs;
  }

  #isHeld(entry: JoinEntry): boolean {
    const [side, key] = entry;
    if (key === null || (side === LEFT && this.node.match !== "all")) return false;
    return this.#reach.heldAtMs(entry) >= this.#heldFromMs(side);
  }

  #keep(entry: JoinEntry): void {
    if (this.#isUndecided(entry)) {
      this.#undecided.push(entry);
      if (entry[0] === LEFT && this.node.until) {
        this.#needs.add([this.#reach.dueMs(entry), this.#reach.firstRightMs(entry[2])]);
      }
    }
    if (this.#isHeld(entry)) this.#hold(entry);
  }

  #keepBundles(block: Block): number {
    const bundles = bundlesIn(block);
    for (const bundle of bundles) this.#keep(bundle);
    return bundles.length;
  }

  #hold(entry: JoinEntry): void {
    this.#held[entry[0]].add(entry[1]!, this.#reach.heldAtMs(entry), entry);
  }

  /** Events are held for the undecided events of the other side, and for those that may still come on time. */
  #heldFromMs(side: JoinEntry[0]): number {
    const { beforeMs, afterMs, until, keepsUnmatchedRight } = this.node;
    const inputMs = this.#inputMs;
    if (inputMs === NO_TIME || beforeMs === Infinity) return NO_TIME;
    if (inputMs === Infinity) return Infinity;
    if (side === LEFT) return this.#reach.firstLeftMs(inputMs - (keepsUnmatchedRight ? beforeMs : 0));
    return until
      ? Math.min(this.#reach.firstRightMs(inputMs), this.#needs.earliestMs)
      : this.#reach.firstRightMs(inputMs - afterMs);
  }

  #moveTo(inputMs: number): void {
    if (inputMs <= this.#inputMs) return;
    this.#inputMs = inputMs;
    this.#needs.dropBefore(inputMs);
    this.#held.forEach((held, side) => held.dropBefore(this.#heldFromMs(side as JoinEntry[0])));
  }

  /** All left events of one key and window have the same matches, which `known` keeps. */
  #decide(entry: JoinEntry, known?: Map<string, JoinEntry[] | undefined>): void {
    const { node } = this;
    const [side, key, timeMs, rowJson] = entry;
    const id = `${side} ${side === LEFT ? this.#reach.firstRightMs(timeMs) : timeMs} ${entry[5]} ${key}`;
    const chosen = key === null ? [] : known?.has(id) ? known.get(id) : chosenAmong(node, this.#matchesOf(entry));
    if (key !== null) known?.set(id, chosen);
    this.#workBytes += BYTES_A_HANDLED_EVENT;
    if (!chosen) {
      const limits = `${MAX_LISTED} matches, or ${MAX_LISTED_CHARS / 1024 / 1024} MiB of them`;
      return this.listener.onRejected(
        parseTypedJson(rowJson),
        new Rejection(`its list in ${node.name} would have over ${limits}`),
      );
    }
    if (chosen.length > 0 ? node.match === "all" : side === LEFT && !node.keepsUnmatched) return;
    if (side === LEFT) this.#give(entry, chosen, this.#reach.dueMs(entry));
    else this.#give(undefined, [entry], this.#reach.dueMs(entry));
  }

  #givePair(entry: JoinEntry, other: JoinEntry): void {
    const completeMs = this.node.windows ? this.#reach.dueMs(entry) : Math.max(entry[2], other[2]);
    if (entry[0] === LEFT) this.#give(entry, [other], completeMs);
    else this.#give(other, [entry], completeMs);
  }

  #give(left: JoinEntry | undefined, matches: readonly JoinEntry[], completeMs: number): void {
    this.#workBytes += matches.reduce(
      (sum, match) => sum + match[3].length,
      BYTES_A_HANDLED_EVENT + (left?.[3].length ?? 0),
    );
    const timeMs = this.node.hasLeftTime ? left![2] : completeMs;
    this.listener.onRow?.(joinedRow(this.node, left, matches, completeMs), timeMs, this.watermarkMs, left?.[4] ?? 0);
  }

  /** It is stored with each commit that leaves some, and with the one after. */
  #arrivalsPart(): StatePart<Arrivals> {
    let isStored = false;
    return {
      format: SPILLING_FORMAT,
      snapshotBytes: 0,
      snapshot: () => this.#arrivals.entries.length > 0 ? [this.#arrivals] : [],
      takeChanges: () => {
        const wasStored = isStored;
        isStored = this.#arrivals.entries.length > 0;
        return isStored || wasStored ? [structuredClone(this.#arrivals)] : [];
      },
      restore: (arrivals) => {
        this.#arrivals = arrivals;
        isStored = true;
      },
    };
  }
}

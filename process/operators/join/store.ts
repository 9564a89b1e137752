import FlatQueue from "flatqueue";
import { assert } from "../../../support/assert.ts";
import { parseTypedJson } from "../../../support/exact_json.ts";
import { type Row, withTodaysIntegers } from "../../api/columns.ts";
import type { JoinNode } from "../../api/graph.ts";
import { NO_TIME } from "../../formats/progress.ts";
import type { Operator, OperatorListener, Rewinding } from "../step.ts";
import { type JoinEntry, LEFT } from "./shuffler.ts";
import { entriesIn, firstFrom, lastUpTo, type Timeline, withEntry, withoutFirst } from "./timeline.ts";

/** Beside its text: the entry, and its places in a queue, a map and a timeline. */
const BYTES_AN_ENTRY = 250;
/** Beside its text: its key, its time and the escapes of its quotes. */
const STORED_BYTES_AN_ENTRY = 70;

/**
 * One task's share of an interval join: the left events that are undecided, and the right ones that one of those, or
 * one still to come on time, could match. Each event costs logarithmic time, however many share its key.
 *
 * A stored entry is an event, or a watermark, which drops what it decided or outdated.
 */
export class JoinStore implements Operator<JoinEntry> {
  readonly #undecided = new FlatQueue<JoinEntry>();
  /** Of the rows of one key and millisecond only one can ever be the match, so only that is kept. */
  readonly #candidates = new Map<string | null, Timeline<JoinEntry>>();
  readonly #candidateKeysByTime = new FlatQueue<string | null>();
  #added: JoinEntry[] = [];
  #storedWatermarkMs = NO_TIME;
  /** Left events before this are decided. It trails the input's by how far a match may lie ahead. */
  watermarkMs = NO_TIME;
  sizeBytes = 0;

  constructor(private readonly node: JoinNode, private readonly listener: OperatorListener) {}

  get size(): number {
    return 1 + this.#undecided.length + this.#candidateKeysByTime.length;
  }

  get snapshotBytes(): number {
    return this.sizeBytes - (BYTES_AN_ENTRY - STORED_BYTES_AN_ENTRY) * (this.size - 1);
  }

  accept(entries: readonly JoinEntry[]): number {
    for (const entry of entries) {
      if (this.#isOfUse(entry)) {
        if (this.#hold(entry)) this.#added.push(entry);
      } else if (entry[0] === LEFT) this.#decide(entry);
    }
    return entries.length;
  }

  advance(inputWatermarkMs: number): void {
    this.#moveTo(inputWatermarkMs - this.node.afterMs, (entry) => this.#decide(entry));
  }

  rewind({ watermarkMs }: Rewinding): void {
    this.watermarkMs = Math.min(this.watermarkMs, watermarkMs - this.node.afterMs);
  }

  *snapshot(): Generator<JoinEntry | number> {
    yield this.watermarkMs;
    yield* this.#undecided.ids.slice(0, this.#undecided.length);
    for (const rows of this.#candidates.values()) yield* entriesIn(rows);
  }

  takeChanges(): (JoinEntry | number)[] {
    const added = this.#added.filter((entry) => this.#isOfUse(entry));
    const hasMoved = this.watermarkMs > this.#storedWatermarkMs;
    this.#added = [];
    this.#storedWatermarkMs = this.watermarkMs;
    return hasMoved ? [this.watermarkMs, ...added] : added;
  }

  restore(entry: JoinEntry | number): void {
    if (typeof entry === "number") this.#moveTo(entry, () => {});
    else this.#hold(entry);
  }

  #isOfUse(entry: JoinEntry): boolean {
    return entry[2] >= this.watermarkMs - (entry[0] === LEFT ? 0 : this.node.beforeMs);
  }

  /** Returns false if a better row of the same key and time is held already. */
  #hold(entry: JoinEntry): boolean {
    const key = entry[1], timeMs = entry[2];
    if (entry[0] === LEFT) this.#undecided.push(entry, timeMs);
    else {
      const rows = this.#candidates.get(key);
      const next = rows && firstFrom(rows, timeMs);
      const rival = next?.[2] === timeMs ? next : undefined;
      if (rival && !this.#winsTie(entry, rival)) return false;
      if (rival) this.sizeBytes -= sizeOf(rival);
      else this.#candidateKeysByTime.push(key, timeMs);
      this.#candidates.set(key, rows ? withEntry(rows, entry) : [entry]);
    }
    this.sizeBytes += sizeOf(entry);
    return true;
  }

  #moveTo(watermarkMs: number, onDecided: (entry: JoinEntry) => void): void {
    if (watermarkMs <= this.watermarkMs) return;
    while ((this.#undecided.peekValue() ?? Infinity) < watermarkMs) {
      const entry = this.#undecided.pop()!;
      assert(entry[2] >= this.watermarkMs, "no event is left undecided behind the watermark");
      this.sizeBytes -= sizeOf(entry);
      onDecided(entry);
    }
    this.watermarkMs = watermarkMs;
    const keys = this.#candidateKeysByTime;
    while ((keys.peekValue() ?? Infinity) < watermarkMs - this.node.beforeMs) {
      const key = keys.pop()!;
      const rows = this.#candidates.get(key)!;
      this.sizeBytes -= sizeOf(firstFrom(rows, -Infinity)!);
      if (!withoutFirst(rows)) this.#candidates.delete(key);
    }
  }

  #decide([, key, timeMs, rowJson, order = 0]: JoinEntry): void {
    const { left, right, beforeMs, afterMs, match, as, keepsUnmatched } = this.node;
    const [fromMs, toMs] = [timeMs - beforeMs, timeMs + afterMs];
    const rows = this.#candidates.get(key);
    const nearest = rows && (match === "first" ? firstFrom(rows, fromMs) : lastUpTo(rows, toMs));
    const isFound = nearest && nearest[2] >= fromMs && nearest[2] <= toMs;
    if (!isFound && !keepsUnmatched) return;
    const row = withTodaysIntegers(left.columns, parseTypedJson(rowJson));
    row[as] = isFound ? withTodaysIntegers(right.columns, parseTypedJson(nearest[3])) : null;
    this.listener.onRow?.(row, timeMs, this.watermarkMs, order);
  }

  /** What the tie-break and a keyed step's order leave open goes to either, but always the same one. */
  #winsTie([, , , rowJson, order = 0]: JoinEntry, [, , , rivalJson, rivalOrder = 0]: JoinEntry): boolean {
    const { tieBreak, match } = this.node;
    const idIn = (json: string) => parseTypedJson<Row>(json)[tieBreak!];
    const lead = (tieBreak === undefined ? 0 : compareIds(idIn(rowJson), idIn(rivalJson))) || order - rivalOrder ||
      compareText(rowJson, rivalJson);
    return match === "first" ? lead < 0 : lead > 0;
  }
}

function sizeOf(entry: JoinEntry): number {
  return BYTES_AN_ENTRY + entry[3].length;
}

function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

/** Digits alone come first, by their value, so that 9 is below 10 whether it came as a number or as text. Nulls are last. */
function compareIds(a: unknown, b: unknown): number {
  if (isNumeric(a) && isNumeric(b)) return a < b ? -1 : a > b ? 1 : 0;
  const rankOf = (id: unknown) => id === null || id === undefined ? 2 : /^\d+$/.test(String(id)) ? 0 : 1;
  if (rankOf(a) !== rankOf(b)) return rankOf(a) - rankOf(b);
  const width = rankOf(a) === 0 ? Math.max(String(a).length, String(b).length) : 0;
  return compareText(String(a).padStart(width, "0"), String(b).padStart(width, "0"));
}

function isNumeric(id: unknown): id is number | bigint {
  return typeof id === "number" || typeof id === "bigint";
}

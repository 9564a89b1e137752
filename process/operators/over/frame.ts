import { firstIndexWhere } from "../../../support/arrays.ts";
import { parseTypedJson, toTypedJson } from "../../../support/exact_json.ts";
import { mergeAll } from "../../aggregates/reducers.ts";
import type { OverNode } from "../../api/graph.ts";
import { type ExpiringMap, NEVER_MS } from "../../state/expiring_map.ts";

/** The time of a block's newest event, and the aggregates' state over all of its events. */
type Block = readonly [timeMs: number, state: unknown];
/** The frame is the events `[first, end)`, which are numbered as they come. One with no bound has only its `total`. */
type Head = readonly [first: number, end: number, newestMs: number, total: unknown];

/**
 * The events of one key that still count. Each aligned block of 1, 2, 4 and so on events is stored with its own total. So an
 * event costs logarithmic time however many the frame has, and no aggregate needs a way to subtract.
 */
export class Frame {
  readChars = 0;
  #first: number;
  #end: number;
  #newestMs: number;
  #total: unknown;

  constructor(private readonly node: OverNode, private readonly values: ExpiringMap, private readonly key: string) {
    [this.#first, this.#end, this.#newestMs, this.#total] = this.#read<Head>(key) ?? [0, 0, -NEVER_MS, null];
  }

  add(state: unknown, timeMs: number): void {
    const { reducer, rowCount, periodMs } = this.node;
    if (rowCount === Infinity && periodMs === Infinity) {
      return void (this.#total = this.#total === null ? state : reducer.merge(this.#total, state));
    }
    this.#newestMs = Math.max(this.#newestMs, timeMs);
    if (periodMs < Infinity) this.#passOlderThan(this.#newestMs - periodMs);
    else if (this.#end - this.#first === rowCount) this.#dropFirst();
    const end = ++this.#end;
    for (let size = 1;; size *= 2) {
      this.values.set(
        this.#keyOf(end - size, size),
        toTypedJson([this.#newestMs, state] satisfies Block),
        this.#expiryMs,
      );
      if (end % (2 * size) !== 0 || end - 2 * size < this.#first) return;
      state = reducer.merge(this.#blockAt(end - 2 * size, size)![1], state);
    }
  }

  total(): unknown {
    if (this.#total !== null) return this.#total;
    const states: unknown[] = [];
    for (let from = this.#first; from < this.#end;) {
      let size = 1;
      while (from % (2 * size) === 0 && from + 2 * size <= this.#end) size *= 2;
      states.push(this.#blockAt(from, size)![1]);
      from += size;
    }
    return mergeAll(this.node.reducer, states);
  }

  save(): void {
    const head: Head = [this.#first, this.#end, this.#newestMs, this.#total];
    this.values.set(this.key, toTypedJson(head), this.#expiryMs);
  }

  get #expiryMs(): number {
    return Math.min(this.#newestMs + this.node.periodMs, NEVER_MS);
  }

  /** Their blocks expire by themselves. Mostly only a few events are passed, so the search begins nearby. */
  #passOlderThan(timeMs: number): void {
    const first = this.#first;
    const count = this.#end - first;
    const counts = (offset: number) => (this.#blockAt(first + offset, 1)?.[0] ?? -Infinity) >= timeMs;
    let reach = 0;
    while (reach < count && !counts(reach)) reach = 2 * reach + 1;
    this.#first += firstIndexWhere(Math.min(reach, count), counts);
  }

  #dropFirst(): void {
    const first = this.#first++;
    for (let size = 1; first % size === 0 && first + size <= this.#end; size *= 2) {
      this.values.set(this.#keyOf(first, size), null);
    }
  }

  #blockAt(from: number, size: number): Block | undefined {
    return this.#read(this.#keyOf(from, size));
  }

  #keyOf(from: number, size: number): string {
    return `${this.key}${from}+${size}`;
  }

  #read<Value>(key: string): Value | undefined {
    const json = this.values.get(key);
    this.readChars += json?.length ?? 0;
    return json === undefined ? undefined : parseTypedJson(json);
  }
}

import type { KeyedNode } from "../../api/graph.ts";
import { type Key, keyOf } from "../../formats/row_change.ts";
import type { Branch } from "../flow.ts";
import type { Shuffler } from "../step.ts";

const MAX_HELD_CHARS = 8 * 1024 * 1024;

/** The row is JSON text, which is compact, orders events of one time, and gives each call a copy of its own. */
export type KeyedEvent = readonly [timeMs: number, key: Key, rowJson: string];

/** Gathers rows, to be sent whole to the task that owns their key. */
export class KeyedShuffler implements Shuffler<KeyedEvent> {
  readonly branches: readonly Branch<KeyedEvent>[];
  #events: KeyedEvent[] = [];
  #chars = 0;

  constructor({ name, input, keys }: KeyedNode) {
    this.branches = [{
      name,
      input,
      prepare: (row, timeMs) => [timeMs, keyOf(keys, row), JSON.stringify(row)],
      add: (event, timeMs, watermarkMs) => {
        this.#events.push(event);
        this.#chars += event[2].length;
        return timeMs < watermarkMs;
      },
    }];
  }

  get isFull(): boolean {
    return this.#chars >= MAX_HELD_CHARS;
  }

  take(): KeyedEvent[] {
    this.#chars = 0;
    return this.#events.splice(0);
  }

  coarsen(watermarkMs: number): number {
    return watermarkMs;
  }
}

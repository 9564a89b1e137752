import type { Chunk, Write } from "../../log/mod.ts";
import type { Progress } from "../contract/progress.ts";

/** Something that a stage remembers, as JSON entries. Restoring a snapshot and then every change gives it back. */
export interface StatePart<Entry = unknown> {
  /** How many entries a snapshot would have. */
  readonly size: number;
  snapshot(): Iterable<Entry>;
  /** What has changed since the last call. */
  takeChanges(): Iterable<Entry>;
  restore(entry: Entry): void;
}

/** The logic of one task. It does no I/O and reads no clock. */
export interface Stage {
  /** The names are stored. */
  readonly state: Readonly<Record<string, StatePart>>;
  /** An estimate of the memory that the state takes. */
  readonly stateBytes: number;
  /** Whether so much output is waiting that it should be committed now. */
  readonly isFull: boolean;
  consume(chunk: Chunk, nowMs: number): void;
  /** What is to be written since the last call. It must be committed with the state's changes, or all is void. */
  takeWrites(): Write[];
  progress(): Omit<Progress, "offset">;
}

/** A part that is one small value, stored whenever it differs. */
export function stateCell<Value>(get: () => Value, set: (value: Value) => void): StatePart<Value> {
  let storedJson: string | undefined;
  return {
    size: 1,
    snapshot: () => [get()],
    takeChanges() {
      const previousJson = storedJson;
      storedJson = JSON.stringify(get());
      return storedJson === previousJson ? [] : [get()];
    },
    restore: set,
  };
}

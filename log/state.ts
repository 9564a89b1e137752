/** Something that a task remembers, as JSON entries. Restoring a snapshot and then every change gives it back. */
export interface StatePart<Entry = unknown> {
  /** How many entries a snapshot would have. */
  readonly size: number;
  snapshot(): Iterable<Entry>;
  /** What has changed since the last call. */
  takeChanges(): Iterable<Entry>;
  restore(entry: Entry): void;
}

/** An entry that is JSON text already, and that counts as so many of its part's `size`. It is restored as parsed. */
export class PackedEntry {
  constructor(readonly json: string, readonly count: number) {}
}

export interface Stateful {
  /** The names are stored. */
  readonly state: Readonly<Record<string, StatePart>>;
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

/**
 * Something that a task remembers, as entries that are JSON or blocks. Restoring a snapshot and then every change gives
 * it back.
 */
export interface StatePart<Entry = unknown> {
  /** Set if an older release would miscount without these entries. Their records then have this format, which it refuses. */
  readonly format?: number;
  /** An estimate of a snapshot's size, before compression. */
  readonly snapshotBytes: number;
  snapshot(): Iterable<Entry>;
  /** What has changed since the last call. */
  takeChanges(): Iterable<Entry>;
  restore(entry: Entry): void;
}

export interface Stateful {
  /** The names are stored. */
  readonly state: Readonly<Record<string, StatePart>>;
}

/** A part that is one small value, stored whenever it differs. */
export function stateCell<Value>(get: () => Value, set: (value: Value) => void): StatePart<Value> {
  let storedJson: string | undefined;
  return {
    get snapshotBytes() {
      return storedJson?.length ?? 0;
    },
    snapshot: () => [get()],
    takeChanges() {
      const previousJson = storedJson;
      storedJson = JSON.stringify(get());
      return storedJson === previousJson ? [] : [get()];
    },
    restore: set,
  };
}

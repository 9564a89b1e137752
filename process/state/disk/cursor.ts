/** The value that says that a key has been deleted, and so hides its entries in older runs. */
export const TOMBSTONE = "";

/** Walks through entries in the order of their keys. */
export interface Cursor {
  /** It is undefined past the last entry. */
  readonly key: string | undefined;
  readonly value: string;
  next(): void;
}

const NO_ENTRIES: Cursor = { key: undefined, value: TOMBSTONE, next() {} };

/** Of entries with the same key, that of the later cursor wins. */
export function merged(cursors: readonly Cursor[]): Cursor {
  const unfinished = cursors.filter(({ key }) => key !== undefined);
  if (unfinished.length <= 1) return unfinished[0] ?? NO_ENTRIES;
  // The first runs are the largest, so those few get the short side of the tree.
  const middle = Math.ceil(unfinished.length / 4);
  return new MergedCursor(merged(unfinished.slice(0, middle)), merged(unfinished.slice(middle)));
}

class MergedCursor implements Cursor {
  key: string | undefined;
  value = TOMBSTONE;
  #current: Cursor;

  constructor(private readonly older: Cursor, private readonly newer: Cursor) {
    this.#current = this.#choose();
  }

  next(): void {
    this.#current.next();
    this.#current = this.#choose();
  }

  #choose(): Cursor {
    const { older, newer } = this;
    const isOlderFirst = newer.key === undefined || (older.key !== undefined && older.key < newer.key);
    if (!isOlderFirst && older.key === newer.key) older.next();
    const chosen = isOlderFirst ? older : newer;
    this.key = chosen.key;
    this.value = chosen.value;
    return chosen;
  }
}

/** Passes over the entries for which `isWanted` does not hold. */
export class FilteredCursor implements Cursor {
  key: string | undefined;
  value = TOMBSTONE;

  constructor(private readonly all: Cursor, private readonly isWanted: (key: string, value: string) => boolean) {
    this.#settle();
  }

  next(): void {
    this.all.next();
    this.#settle();
  }

  #settle(): void {
    const { all } = this;
    while (all.key !== undefined && !this.isWanted(all.key, all.value)) all.next();
    this.key = all.key;
    this.value = all.value;
  }
}

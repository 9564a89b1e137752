import { SPILLING_FORMAT, type StatePart } from "../../log/mod.ts";

/**
 * Where an operator has stopped in the middle of one time's work, such as closing one window. It is done with the key
 * groups below `keyGroup`. It takes no input until it has done the rest.
 */
export interface Cut {
  readonly timeMs: number;
  readonly keyGroup: number;
}

/** Stores an operator's cut with each commit that has one, after its other changes. */
export function cutPart(get: () => Cut | undefined, restore: (cut: Cut) => void): StatePart<Cut> {
  const entries = () => [get()].filter((cut) => cut !== undefined);
  return { format: SPILLING_FORMAT, snapshotBytes: 0, snapshot: entries, takeChanges: entries, restore };
}

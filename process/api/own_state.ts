import { plainCopyOf, sizeInMemoryBytes } from "../../support/json.ts";

const MAX_STATE_BYTES = 1024 * 1024;

/** A copy of what a user's function wants remembered. It throws unless that can be stored. */
export function storableState(state: unknown): unknown {
  const copy = plainCopyOf(state);
  if (sizeInMemoryBytes(copy) <= MAX_STATE_BYTES) return copy;
  throw new Error(`its state is over the limit of ${MAX_STATE_BYTES / 1024 / 1024} MiB`);
}

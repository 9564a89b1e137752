import { LRUCache } from "lru-cache";
import type { Clock } from "../../../support/clock.ts";
import { sizeInMemoryBytes } from "../../../support/json.ts";
import type { FetchEntries, Found, Lookup } from "../../plan/resources.ts";

/** How soon a changed row is seen. A key that was not found is asked for again as soon. */
const MAX_AGE_MS = 5000;
const MAX_CACHED_BYTES = 32 * 1024 * 1024;
const BYTES_AN_ENTRY = 150;

/** A lookup in a table that can change, for all of a worker's tasks. */
export function cachedLookup(fetchEntries: FetchEntries, clock: Clock): Lookup {
  const cache = new LRUCache<string, { readonly found: Found; readonly expiresMs: number }>({
    maxSize: MAX_CACHED_BYTES,
    sizeCalculation: ({ found }, key) => BYTES_AN_ENTRY + key.length + sizeInMemoryBytes(found),
  });
  return {
    entries: [],
    known(key) {
      const cached = cache.get(key);
      return cached && cached.expiresMs > clock.monotonicMs() ? cached.found : undefined;
    },
    async fetch(keys, signal) {
      const expiresMs = clock.monotonicMs() + MAX_AGE_MS;
      const entries = await fetchEntries(keys, signal);
      for (const key of keys) cache.set(key, { found: entries.get(key) ?? null, expiresMs });
      return entries;
    },
  };
}

import { UnavailableError } from "../../support/errors.ts";
import { type Runtime, waitFor } from "../../support/retry.ts";
import type { ObjectStore } from "./object_store.ts";

/**
 * Repeats each request by itself until it gets through, or work of many requests might never finish on a store that
 * often fails. A file that was stored without an answer then counts as one that existed. Only a listing can still fail.
 */
export function patientStore(
  store: ObjectStore,
  { clock, reporter }: Pick<Runtime, "clock" | "reporter">,
  onAvailability: (isAvailable: boolean, error?: UnavailableError) => void,
): ObjectStore {
  const patiently = <T>(signal: AbortSignal, request: () => Promise<T>) =>
    waitFor(
      { clock, reporter, signal },
      () =>
        request().then((answer) => (onAvailability(true), answer), (error: unknown) => {
          if (error instanceof UnavailableError) onAvailability(false, error);
          throw error;
        }),
    );
  return {
    location: store.location,
    putIfAbsent: (key, bytes, signal) => patiently(signal, () => store.putIfAbsent(key, bytes, signal)),
    get: (key, signal) => patiently(signal, () => store.get(key, signal)),
    sizeOf: (key, signal) => patiently(signal, () => store.sizeOf(key, signal)),
    list: (folder, signal) => store.list(folder, signal),
  };
}

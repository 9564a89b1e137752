import { messageOf } from "../../support/errors.ts";
import type { Reporter } from "../../support/reporter.ts";

/**
 * A user's function may throw in a timer, or in a promise that it does not wait for. That belongs to no task, and would
 * end the process. While `isIsolating` holds, it is reported instead.
 */
export function reportStrayErrors(reporter: Reporter, isIsolating: () => boolean): Disposable {
  const report = (event: Event, error: unknown) => {
    if (!isIsolating()) return;
    event.preventDefault();
    const place = error instanceof Error ? error.stack?.split("\n").find((line) => /^\s+at /.test(line)) : undefined;
    reporter.sayThrottled(
      `An error was thrown outside any task, such as in a promise that a custom sink does not wait for: ` +
        `${messageOf(error)}${place ? ` (${place.trim()})` : ""}. That work is not tried again. The rest goes on.`,
      "stray error",
    );
  };
  const removed = new AbortController();
  addEventListener("unhandledrejection", (event) => report(event, event.reason), { signal: removed.signal });
  addEventListener("error", (event) => report(event, event.error), { signal: removed.signal });
  return { [Symbol.dispose]: () => removed.abort() };
}

import { sleep } from "../../support/clock.ts";
import { UserError } from "../../support/errors.ts";
import type { Runtime } from "../../support/retry.ts";

const POLL_MS = 100;
const SAY_WAITING_AFTER_MS = 5000;
const MAX_STALL_MS = 60_000;

/** Waits until a stage's tasks have reached those offsets. `readOffsets` gives undefined for a task that has never run. */
export async function awaitCaughtUp(
  { command, stage }: { readonly command: string; readonly stage: string },
  { clock, reporter, signal }: Runtime,
  wanted: readonly number[],
  readOffsets: () => Promise<(number | undefined)[]>,
): Promise<void> {
  let lowestLag = Infinity;
  let movedAtMs = clock.monotonicMs();
  while (true) {
    const lag = (await readOffsets()).reduce(
      (sum: number, offset, index) => sum + Math.max(0, wanted[index] - (offset ?? -1)),
      0,
    );
    if (lag === 0) return;
    if (lag < lowestLag) [lowestLag, movedAtMs] = [lag, clock.monotonicMs()];
    const stalledMs = clock.monotonicMs() - movedAtMs;
    if (stalledMs > MAX_STALL_MS) {
      throw new UserError(
        `Gave up the ${command}, and changed nothing: \`${stage}\` is not catching up. Is it running?`,
      );
    }
    if (stalledMs > SAY_WAITING_AFTER_MS) {
      reporter.sayThrottled(`Waiting for \`${stage}\` to catch up. It must be running, with the same settings.`);
    }
    await sleep(clock, POLL_MS, signal);
    signal.throwIfAborted();
  }
}

import type { Runtime } from "../../support/retry.ts";

/** After a stop, how long work gets for its last commit before the service is closed under it. */
const STOP_GRACE_MS = 5000;

/** Closes a service when `work` ends, or soon after a stop if `work` is stuck on it. */
export async function closingAfter<T>(
  service: { close(): Promise<void> },
  { clock, signal }: Runtime,
  work: () => Promise<T>,
): Promise<T> {
  let cancelDeadline: (() => void) | undefined;
  const startDeadline = () => cancelDeadline = clock.setTimer(STOP_GRACE_MS, () => service.close());
  signal.addEventListener("abort", startDeadline);
  try {
    return await work();
  } finally {
    signal.removeEventListener("abort", startDeadline);
    cancelDeadline?.();
    await service.close();
  }
}

import { setTimeout } from "node:timers/promises";

/** Repeats `check` until it stops throwing. The time limit only keeps a broken test from hanging. */
export async function eventually(check, limitMs = 60_000) {
  const deadlineMs = Date.now() + limitMs;
  while (true) {
    try {
      return await check();
    } catch (error) {
      if (error.isFinal || Date.now() > deadlineMs) throw error;
    }
    await setTimeout(50);
  }
}

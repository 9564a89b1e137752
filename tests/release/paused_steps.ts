/** Stops some steps of a running release, so that their input piles up. */
import assert from "node:assert/strict";
import { eventually } from "../support/eventually.ts";
import { PARTITIONS } from "./traffic.ts";

/** Takes the steps' tasks from `process`, as `replay` takes the sources', and runs none of them until it is disposed. */
export async function pauseSteps({ log, id }, steps) {
  const tasks = steps.flatMap((step) => Array.from({ length: PARTITIONS }, (_, partition) => `${step}/${partition}`));
  const membership = log.join(`${id}-process`, { preempt: true });
  await eventually(async () => assert.equal((await membership.poll(tasks)).length, tasks.length));
  let isPaused = true;
  const heartbeats = eventually(async () => {
    if (isPaused) await membership.poll(tasks);
    assert(!isPaused);
  }, Infinity);
  const pause = {
    async [Symbol.asyncDispose]() {
      isPaused = false;
      await heartbeats;
      await membership.leave();
    },
  };
  try {
    // Without a fence, `process` could commit until its next heartbeat tells it of the loss.
    await Promise.all(tasks.map((task) => log.fence(`${id}-${task.replace("/", "-")}`)));
  } catch (error) {
    await pause[Symbol.asyncDispose]();
    throw error;
  }
  return pause;
}

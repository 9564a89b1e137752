import assert from "node:assert/strict";
import { eventually } from "../support/eventually.ts";
import { PARTITIONS } from "./traffic.ts";

/** Takes steps from the release's `process`, as `replay` takes sources, and runs none. So their input piles up. */
export class PausedSteps {
  #wanted = [];
  #held = [];
  #isOver = false;
  #membership;
  #heartbeats;

  constructor({ log, id }) {
    this.log = log;
    this.id = id;
    this.#membership = log.join(`${id}-process`, { preempt: true });
  }

  async add(steps) {
    const tasks = steps.flatMap((step) => Array.from({ length: PARTITIONS }, (_, partition) => `${step}/${partition}`));
    this.#wanted = [...this.#wanted, ...tasks];
    this.#heartbeats ??= eventually(async () => {
      if (!this.#isOver) this.#held = await this.#membership.poll(this.#wanted);
      assert(this.#isOver);
    }, Infinity);
    await eventually(() => assert.equal(this.#held.length, this.#wanted.length, "Some tasks were not handed over."));
    // Without a fence, `process` could commit until its next heartbeat tells it of the loss.
    await Promise.all(tasks.map((task) => this.log.fence(`${this.id}-${task.replace("/", "-")}`)));
  }

  async [Symbol.asyncDispose]() {
    this.#isOver = true;
    await this.#heartbeats;
    await this.#membership.leave();
  }
}

import assert from "node:assert/strict";
import { CROWD_END, crowdLines, crowdPipeline, crowdRound, expectedCrowdLines } from "../support/crowd.ts";
import { readJsonTopic, records } from "../support/logs.ts";
import { World } from "./world.ts";

/** The crowd's pipeline, in which only events move time. */
export class CrowdWorld extends World {
  constructor({ userCount, stateLimitBytes, partitions = 1, seed = 1 }) {
    super(seed, { partitions }, { quietMs: 3_600_000, idleMs: 7_200_000 }, crowdPipeline());
    Object.assign(this, { userCount, stateLimitBytes });
    this.broker.ensure({ name: "crowd", partitions: 1 });
  }

  write(events) {
    this.broker.write({ topic: "crowd", partition: 0, records: records(...events) });
  }

  async send(...rounds) {
    for (const round of rounds) this.write(crowdRound(this.userCount, round));
    await this.catchUp();
  }

  async catchUp() {
    assert(await this.drain((isDone) => this.runUntil(isDone, 600_000)), "the stages caught up");
  }

  /** Every table and topic must then have each row once. */
  async finish() {
    this.write([CROWD_END]);
    await this.catchUp();
    for (const [step, expected] of Object.entries(expectedCrowdLines(this.userCount))) {
      const rows = this.tables.get(`crowd_${step}`).visibleRows();
      assert.deepEqual(crowdLines(rows.filter(({ is_closed }) => is_closed !== false)), expected, step);
      assert.deepEqual(crowdLines(await readJsonTopic(this.log, `crowd.${step}`)), expected, step);
    }
  }
}

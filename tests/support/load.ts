import assert from "node:assert/strict";
import { CollectorClient } from "../../producers/collector_client.ts";
import { systemClock } from "../../support/clock.ts";
import { Reporter } from "../../support/reporter.ts";
import { toBytes } from "../../support/text.ts";
import { eventually } from "./eventually.ts";
import { duckdb, filesIn, lakeOf } from "./lake.ts";
import { logOf, NEVER, readJsonTopic } from "./logs.ts";
import { Random } from "./random.ts";
import { expectedRows, LATENESS_MS, selectReadings, sorted } from "./readings.ts";

const EVENTS_A_REQUEST = 250;
const LIMIT_MS = 120_000;

/** Posts readings that are out of order within the lateness, and keeps every one that was acknowledged. */
export class Load {
  acknowledged = [];
  #random = new Random(1);
  #timeMs = Date.UTC(2024, 0, 1);

  /** `lateShare` of the readings lie far enough back to be late. */
  constructor(sandbox, name, { lateShare = 0 } = {}) {
    Object.assign(this, { sandbox, name, lateShare });
    this.client = new CollectorClient(sandbox.url, name, {
      clock: systemClock,
      reporter: new Reporter(() => {}, systemClock),
      signal: NEVER,
    });
  }

  async send(count, onProgress = () => {}) {
    for (let sent = 0; sent < count; sent += EVENTS_A_REQUEST) {
      const events = Array.from({ length: EVENTS_A_REQUEST }, () => this.#next());
      assert.equal(
        (await this.client.post(events.map((event) => toBytes(JSON.stringify(event))))).accepted,
        events.length,
      );
      this.acknowledged.push(...events);
      onProgress(sent / count);
    }
  }

  /** Sends `count` events, and lets `fault` strike when a third of them have been acknowledged. */
  async sendThrough(count, fault) {
    const underWay = Promise.withResolvers();
    await Promise.all([this.send(count, (share) => share > 1 / 3 && underWay.resolve()), underWay.promise.then(fault)]);
  }

  checkTable() {
    const expected = expectedRows(this.acknowledged);
    return eventually(async () => {
      const [{ total }] = await this.sandbox.rows(`select sum(readings)::int as total from ${this.name}`);
      assert.equal(total, this.acknowledged.length);
      assert.deepEqual(await this.sandbox.rows(selectReadings(this.name)), expected);
    }, LIMIT_MS);
  }

  /** Closes every window so far, and checks that the table and the result topic hold each event exactly once. */
  async checkExactlyOnce() {
    const closed = expectedRows(this.acknowledged);
    const closing = { device: "last", at: this.#timeMs += 3_600_000 };
    await this.client.post([toBytes(JSON.stringify(closing))]);
    this.acknowledged.push(closing);
    await this.checkTable();
    await this.sandbox.hasRows(`select device from ${this.name} where not is_closed`, [{ device: "last" }], LIMIT_MS);
    await using log = await logOf(this.sandbox);
    await eventually(async () => assert.deepEqual(sorted(await readJsonTopic(log, `${this.name}.closed`)), closed));
  }

  /** Checks the outputs that have a row for each event. */
  checkArchive() {
    const { acknowledged, sandbox, name } = this;
    const sumOf = (figure) => acknowledged.reduce((sum, event) => sum + figure(event), 0);
    const expected = [{
      events: acknowledged.length,
      total: sumOf(({ value }) => value ?? 0),
      times: sumOf(({ at }) => at % 1000),
    }];
    const select = (milliseconds) =>
      `select count(*)::float8 as events, sum(value) as total, sum(${milliseconds} % 1000)::float8 as times`;
    return eventually(async () => {
      assert.deepEqual(await sandbox.rows(`${select("extract(milliseconds from at)")} from ${name}_events`), expected);
      assert.deepEqual(await duckdb(`${select('epoch_ms("at")')} from ${filesIn(lakeOf(sandbox), name)}`), expected);
    }, LIMIT_MS);
  }

  #next() {
    const random = this.#random;
    const behindMs = random.chance(this.lateShare) ? random.between(20_000, 200_000) : random.between(0, LATENESS_MS);
    return { device: `d${random.between(0, 60)}`, value: random.between(0, 99), at: (this.#timeMs += 7) - behindMs };
  }
}

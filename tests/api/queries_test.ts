import { test } from "node:test";
import { testDriver } from "../../testing.ts";
import { assertAnswers, CURRENT, QUERIES, queriesPipeline, randomReadings } from "../support/queries.ts";
import { Random } from "../support/random.ts";
import { caseCount } from "../support/thoroughness.ts";

const FROM_MS = Date.UTC(2026, 0, 1);

async function run(seed, disorderMs, check) {
  const random = new Random(seed);
  const driver = await testDriver(queriesPipeline("asked"), { partitions: random.pick([1, 3]) });
  const events = randomReadings(random, 400, { fromMs: FROM_MS, disorderMs });
  for (let from = 0; from < 400; from += 80) {
    await driver.push("asked_a", events[0].slice(from, from + 80));
    await driver.push("asked_b", events[1].slice(from, from + 80));
    const soFar = events.map((side) => side.slice(0, from + 80));
    for (const query of Object.keys(CURRENT)) assertAnswers(query, driver.table(`q_${query}`), soFar);
    if (random.chance(0.4)) await driver.restart();
  }
  await driver.advance("1h");
  check(driver, events);
}

test("every kind of query equals the batch query, through restarts", async () => {
  for (let seed = 1; seed <= caseCount(10); seed++) {
    await run(seed, 4000, (driver, events) => {
      for (const query of Object.keys(QUERIES)) assertAnswers(query, driver.table(`q_${query}`), events);
    });
  }
});

test("totals, ranks and updating tables equal the batch query at each moment, however late the events", async () => {
  for (let seed = 1; seed <= caseCount(10); seed++) {
    await run(seed, 200_000, (driver, events) => {
      for (const query of Object.keys(CURRENT)) assertAnswers(query, driver.table(`q_${query}`), events);
    });
  }
});

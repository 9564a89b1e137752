/** The release is killed in the middle of a job, and today's code finishes it. */
import assert from "node:assert/strict";
import { readRange, recordsOf } from "../../log/mod.ts";
import { dataFilesIn, lakeOf } from "../support/lake.ts";
import { NEVER } from "../support/logs.ts";
import { testOnBothLogs } from "../support/needs.ts";
import { checkNoStackTrace, Deployment, STEPS } from "./deployment.ts";
import { checkFinished } from "./outputs.ts";
import { PausedSteps } from "./paused_steps.ts";

/** Offsets would not do, as a transaction's marker has one too. */
async function checkRecordsWait(deployment, topic) {
  const { log } = deployment;
  for (const at of await deployment.positionsIn(topic)) {
    for await (const chunk of readRange(log, at, at.offset, await log.offsetOf(at, "stable"), NEVER)) {
      if (recordsOf(chunk.batches, chunk.fromOffset).some(() => true)) return;
    }
  }
  assert.fail(`No record waits in ${topic}.`);
}

async function checkOpenAndClosedRows({ sandbox }) {
  for (const table of ["tens", "peaks", "hops", "slides", "days", "sessions", "levels"]) {
    const states = await sandbox.rows(`select distinct is_closed from ${table} order by 1`);
    assert.deepEqual(states, [{ is_closed: false }, { is_closed: true }], `${table} must have open and closed rows.`);
  }
  const sketches = await sandbox.rows("select distinct is_closed, visitors > 500 as is_estimate from days");
  assert.equal(sketches.length, 4, "Open and closed days must both have exact counts and estimates.");
  for (const prefix of ["events", "tens"]) assert.notDeepEqual(dataFilesIn(lakeOf(sandbox), prefix), []);
}

/** No late order has come out of the join, and no steady device's timer has fired. */
async function checkJoinsAndTimersWait({ sandbox, traffic }) {
  const decided = new Set((await sandbox.rows("select id from credited")).map(({ id }) => id));
  assert(decided.size > 0 && !traffic.sent.some(({ id, delayed }) => delayed && decided.has(id)));
  const fired = await sandbox.rows("select distinct device like 'passing%' as is_passing from silences");
  assert.deepEqual(fired, [{ is_passing: true }]);
}

testOnBothLogs(["release", "tar"], "today's code finishes what the release was killed in", async (settings) => {
  await using deployment = new Deployment(settings);
  await deployment.prepare();
  const { sandbox, sourceTopics, stepTopics, sinkTopics } = deployment;

  const whole = await deployment.runReleased("start").ready();
  await deployment.connect();
  const { traffic } = deployment;
  await traffic.sendOnTime(108);
  await deployment.settled([whole]);
  await traffic.sendJustLate();
  const order = traffic.orderToPost();
  const post = async () => {
    const { status } = await sandbox.post(order, { source: "orders", headers: { "idempotency-key": "across" } });
    assert.equal(status, 200);
  };
  await post();
  await deployment.settled([whole]);
  await checkOpenAndClosedRows(deployment);
  await checkJoinsAndTimersWait(deployment);
  await whole.stop("SIGKILL");

  // Stages stop from the last to the first, so what each is sent stays unread, however fast the machine is.
  const processor = await deployment.runReleased("process").ready();
  await traffic.sendOnTime(10);
  await traffic.sendStale();
  await deployment.settled([processor], [...sourceTopics, ...stepTopics]);
  {
    await using paused = new PausedSteps(deployment);
    // `tens` runs on for a while, to leave something for `peaks`.
    await paused.add(STEPS.filter((step) => step !== "tens"));
    await traffic.sendOnTime(10);
    await deployment.settled([processor], [...sourceTopics, deployment.inputOf("tens")]);
    await paused.add(["tens"]);
    await traffic.sendOnTime(5);
    await traffic.sendStale();
    await deployment.settled([processor], sourceTopics);
    await processor.stop("SIGKILL");
  }
  await traffic.sendOnTime(2);
  await traffic.sendStale();
  for (const topic of [...sourceTopics, ...stepTopics, ...sinkTopics]) await checkRecordsWait(deployment, topic);

  // On one log it goes straight on. On the other, its state is first spilled and spread over five tasks.
  if (!settings.KAFKA_URL) {
    sandbox.settings.TIDEMARK_STATE_LIMIT_MB = "1";
    const rescaled = await sandbox.run(["rescale", "pipeline.ts", "--tasks", "5"]);
    assert.equal(rescaled.stdout.match(/: 5 tasks, from /g)?.length, STEPS.length, rescaled.stderr);
    assert.match((await deployment.runReleased("process").ended).stderr, /it has format [23].* Upgrade Tidemark/);
  }
  const today = await deployment.runToday("start").ready();
  // The release has counted this request, so today's code must know it for a repeat.
  await post();
  await traffic.sendOnTime(20);
  await traffic.sendStale();
  await traffic.sendEnd();
  await checkFinished(deployment, [today]);
  checkNoStackTrace(today);
});

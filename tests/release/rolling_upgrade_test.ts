/** Copies of the release and of today's code share a job on Kafka, as they do when one copy at a time is upgraded. */
import assert from "node:assert/strict";
import { eventually } from "../support/eventually.ts";
import { KAFKA_URL, testWith } from "../support/needs.ts";
import { StandalonePostgres } from "../support/postgres.ts";
import { checkNoStackTrace, checkRunning, Deployment } from "./deployment.ts";
import { checkFinished } from "./outputs.ts";

/** With `sink` first, the two sinks share work even if the old one cannot read what the new `process` writes. */
const STAGES = ["sink", "process"];
const HEALTH_URL = /Health: (\S+)\/readyz/;
const NEWER_FORMAT = /it has format \d+, and this release reads format 1\. Upgrade Tidemark/;

const hasStopped = ({ code }) => code !== undefined;

/** How many events and rows a copy has taken, by its own metrics. */
async function takenBy(copy) {
  const [, url] = await copy.says(HEALTH_URL);
  const metrics = await (await fetch(`${url}/metrics`)).text();
  return [...metrics.matchAll(/^tidemark_events_in_total\S* (\d+)$/gm)].reduce((sum, [, n]) => sum + Number(n), 0);
}

/** Sends more events, and waits until the new copy has taken some, and the old one has too or has stopped. */
async function shareWork({ traffic }, old, today) {
  const before = await eventually(() => hasStopped(old) ? 0 : takenBy(old));
  await traffic.sendOnTime(12);
  await traffic.sendStale();
  await eventually(async () => {
    checkRunning([today]);
    assert(await takenBy(today) > 0, "The new copy has taken nothing.");
    assert(hasStopped(old) || await takenBy(old) > before, "The old copy has taken nothing.");
  });
}

/** An old copy runs until it is told to stop, unless it meets a newer format and says so. */
async function retire(old) {
  const hadStopped = hasStopped(old);
  const { code, stderr } = await old.stop("SIGTERM");
  if (hadStopped || code !== 0) assert.match(stderr.trim().split("\n").at(-1), NEWER_FORMAT, stderr);
  checkNoStackTrace(old);
}

testWith(["release", "tar", "kafka"], "a rolling upgrade loses nothing and doubles nothing", async () => {
  await using postgres = new StandalonePostgres();
  await using deployment = new Deployment({ KAFKA_URL, POSTGRES_URL: postgres.url });
  await Promise.all([postgres.start(), deployment.prepare()]);
  const olds = await Promise.all(STAGES.map((stage) => deployment.runReleased(stage).ready()));
  await deployment.connect();
  const { traffic } = deployment;
  await traffic.sendOnTime(108);
  await deployment.settled(olds);

  const todays = [];
  for (const [index, stage] of STAGES.entries()) {
    const today = deployment.runToday(stage);
    todays.push(today);
    await today.says(HEALTH_URL);
    // These events are under way while the tasks move.
    await traffic.sendOnTime(6);
    await today.ready();
    await shareWork(deployment, olds[index], today);
  }
  for (const old of olds) {
    await traffic.sendOnTime(6);
    await retire(old);
  }
  await traffic.sendOnTime(6);
  await traffic.sendEnd();
  await checkFinished(deployment, todays);
  todays.forEach(checkNoStackTrace);
});

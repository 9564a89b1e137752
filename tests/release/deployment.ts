/** `pipeline.ts` in a sandbox, where the release and today's code can both run it. */
import assert from "node:assert/strict";
import { partitionsOf } from "../../log/mod.ts";
import { eventually } from "../support/eventually.ts";
import { logOf } from "../support/logs.ts";
import { uniqueName } from "../support/needs.ts";
import { Sandbox } from "../support/sandbox.ts";
import { releaseIn } from "./release.ts";
import { OWNERS, PARTITIONS, Traffic } from "./traffic.ts";

/** Each comes after those that it reads. */
export const STEPS = "tens hops slides days sessions levels newest once silences credited paired peaks".split(" ");

const SETTINGS = {
  TIDEMARK_PARTITIONS: String(PARTITIONS),
  TIDEMARK_SESSION_TIMEOUT: "6s",
  TIDEMARK_PARQUET_ROLL_AGE: "500ms",
  // Only events may move time, or what is late would depend on the machine's speed.
  TIDEMARK_QUIET_PERIOD: "1h",
  TIDEMARK_IDLE_PERIOD: "2h",
};

export class Deployment {
  name = uniqueName("pinned");
  /** The release names its topics and groups after this. The tests rely on those names only while it runs alone. */
  id = `tidemark-${this.name}`;
  sourceTopics = [`${this.name}.orders`, `${this.name}.views`];
  stepTopics = STEPS.map((step) => this.inputOf(step));
  sinkTopics = [
    ...STEPS.filter((step) => step !== "paired").map((step) => `${step}-to-${step}`),
    "orders-to-events",
    "events-parquet-input",
    "tens-parquet-input",
    "receiver-sink-input",
  ].map((topic) => `${this.id}-${topic}`);
  #release;

  constructor({ KAFKA_URL, POSTGRES_URL }) {
    this.sandbox = new Sandbox({ ...SETTINGS, KAFKA_URL, POSTGRES_URL, PIPELINE_NAME: this.name });
  }

  async prepare() {
    this.sandbox.write("pipeline.ts", await Deno.readTextFile(new URL("pipeline.ts", import.meta.url)));
    this.sandbox.write("owners.csv", [["device", "owner"], ...OWNERS].join("\n"));
    this.#release = await releaseIn(this.sandbox);
  }

  /** Call it once the release has made the log, so that all of that is in the release's format. */
  async connect() {
    this.log = await logOf(this.sandbox);
    this.traffic = new Traffic(this.log, this.name);
  }

  inputOf(step) {
    return `${this.id}-${step}-input`;
  }

  runReleased(command) {
    return this.#release.spawn([command, "--pipelines", "pipeline.ts"]);
  }

  runToday(command, ...flags) {
    return this.sandbox.spawn([command, "--pipelines", "pipeline.ts", ...flags]);
  }

  /** Each partition of a topic, with the offset up to which its reader has committed. */
  async positionsIn(topic) {
    const positions = (await this.log.positionsOf(this.id)).filter((position) => position.topic === topic);
    return partitionsOf({ name: topic, partitions: PARTITIONS }).map((at) => ({
      ...at,
      offset: positions.find(({ partition }) => partition === at.partition)?.offset ?? 0,
    }));
  }

  /** Waits until the release has read the topics to their ends, in order. It fails at once if one of `copies` stops. */
  async settled(copies, topics = [...this.sourceTopics, ...this.stepTopics, ...this.sinkTopics]) {
    for (const topic of topics) {
      await eventually(async () => {
        checkRunning(copies);
        for (const at of await this.positionsIn(topic)) {
          assert.equal(
            at.offset,
            await this.log.offsetOf(at, "end"),
            `${topic}[${at.partition}] is not read to its end.`,
          );
        }
      });
    }
  }

  async [Symbol.asyncDispose]() {
    try {
      await this.log?.close();
    } finally {
      await this.sandbox[Symbol.asyncDispose]();
    }
  }
}

/** Its failure ends an `eventually`, since a copy that has stopped will not catch up. */
export function checkRunning(copies) {
  const stopped = copies.find(({ code }) => code !== undefined);
  if (stopped) throw Object.assign(new Error(`A copy has stopped:\n${stopped.stderr}`), { isFinal: true });
}

export function checkNoStackTrace({ stderr }) {
  assert.doesNotMatch(stderr, /^\s+at /m);
}

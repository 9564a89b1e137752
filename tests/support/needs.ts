import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { PROJECT_DIR } from "../../runtime/system/paths.ts";
import { isRunning } from "../../scripts/dev/services/daemon.ts";
import { KAFKA_VERSIONS, kafkaJarsDir, postgresToolsDir, pythonPeersPath } from "../../scripts/dev/services/install.ts";
import { arePackagesCached } from "../../scripts/dev/services/package_caches.ts";
import { readRegistry } from "../../scripts/dev/services/registry.ts";
import { canMount } from "./small_disk.ts";
import { IS_THOROUGH } from "./thoroughness.ts";

const { kafka, s3 } = readRegistry();
const isS3Up = s3 !== undefined && await isRunning(s3.daemon);
const isKafkaUp = kafka !== undefined && await isRunning(kafka.daemon);

/** The broker of `services up`. The environment's KAFKA_URL is never used, as it may be someone's real cluster. */
export const KAFKA_URL = kafka?.settings.KAFKA_URL;

/** The settings for a bucket that does not exist yet, on the S3 server of `services up`. */
export function newBucket() {
  return { ...s3.settings, S3_BUCKET: uniqueName("test").replace("_", "-") };
}

export function sharedFile(path) {
  return join(PROJECT_DIR, "..", "shared", path);
}

/** The commit that was released. What it stored, and the pipelines that it ran, must keep working. */
export const RELEASED_COMMIT = "64ac9cf362c214e2e463d98e13cc01ef43478f75";

function isInHistory(commit) {
  return isOnPath("git") && spawnSync("git", ["-C", PROJECT_DIR, "cat-file", "-e", `${commit}^{commit}`]).status === 0;
}

function isOnPath(program) {
  return (Deno.env.get("PATH") ?? "").split(":").some((dir) => existsSync(join(dir, program)));
}

const MISSING = {
  kafka: () => !isKafkaUp && "Kafka (deno task services up)",
  brokers: () =>
    !Object.values(KAFKA_VERSIONS).map(kafkaJarsDir).every(existsSync) && "Kafka's jars (deno task services up)",
  s3: () => !isS3Up && "S3 (deno task services up)",
  peers: () => !pythonPeersPath() && "Python's deltalake and confluent-kafka (deno task services up)",
  postgresTools: () => !postgresToolsDir() && "pg_dump 18 (deno task services up, with micromamba)",
  packages: () => !arePackagesCached() && "cached packages (deno task services up)",
  release: () => !isInHistory(RELEASED_COMMIT) && "the released commit in git's history (git fetch --unshallow)",
  mount: () => !canMount() && "the right to mount a file system (root, or sudo)",
  minutes: () => !IS_THOROUGH && "THOROUGH_TESTS=1, as it is slow",
  shared: () => !existsSync(sharedFile("data")) && "../shared",
};

/** A test that is skipped, saying why, unless it has what it needs. Any other name is a program on the PATH. */
export function testWith(needs, name, body) {
  const missing = needs.map((need) => need in MISSING ? MISSING[need]() : !isOnPath(need) && need).filter(Boolean);
  if (missing.length === 0) test(name, body);
  else test(`${name} [skipped: needs ${missing.join(" and ")}]`, { skip: true }, body);
}

/** Runs a test on each log. `body` gets the settings that choose it, with topics that no other test uses. */
export function testOnBothLogs(needs, name, body) {
  testWith(needs, `${name} (embedded)`, () => body({}));
  testWith([...needs, "kafka"], `${name} (Kafka)`, () => body({ KAFKA_URL, KAFKA_TOPIC: uniqueName("hits") }));
}

export function uniqueName(prefix) {
  return `${prefix}_${crypto.randomUUID().slice(0, 8)}`;
}

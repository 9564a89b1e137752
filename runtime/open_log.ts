import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { LRUCache } from "lru-cache";
import type { KafkaOptions } from "../log/kafka/cluster.ts";
import type { Security } from "../log/kafka/connection.ts";
import type { Log, MemberIdentity } from "../log/mod.ts";
import type { LogOptions } from "../log/options.ts";
import { UserError } from "../support/errors.ts";
import { type Runtime, waitFor } from "../support/retry.ts";
import type { Settings } from "./settings/settings.ts";
import { closingAfter } from "./system/closing_after.ts";
import { isGranted } from "./system/permissions.ts";
import { isAlive, processSpace } from "./system/processes.ts";

const MAX_VERDICT_AGE_MS = 3000;
const MOVE_NOTE_NAME = "moved_to_kafka.txt";

/** Opens the log that the settings name, for as long as `work` runs. */
export async function withLog<T>(settings: Settings, runtime: Runtime, work: (log: Log) => Promise<T>): Promise<T> {
  const log = await openLog(settings, runtime);
  return await closingAfter(log, runtime, () => work(log));
}

async function openLog(settings: Settings, runtime: Runtime): Promise<Log> {
  warnOfOtherLog(settings, runtime);
  if (settings.kafkaUrl) {
    const [{ KafkaLog }, { MovedLog }] = await Promise.all([
      import("../log/kafka/kafka_log.ts"),
      import("../log/kafka/moved_log.ts"),
    ]);
    return new MovedLog(new KafkaLog(kafkaOptionsOf(settings, runtime)));
  }
  const { EmbeddedLog } = await import("../log/embedded/embedded_log.ts");
  const options = logOptionsOf(settings, runtime);
  return await waitFor(runtime, () => EmbeddedLog.open(embeddedLogPath(settings), options));
}

function logOptionsOf(
  { sessionTimeoutMs, partitions, retentionMs }: Settings,
  { clock, reporter }: Runtime,
): LogOptions {
  return { clock, reporter, member: identity(sessionTimeoutMs), partitions, retentionMs };
}

export function kafkaOptionsOf(settings: Settings, runtime: Runtime): KafkaOptions {
  const { kafkaUrl, replicationFactor } = settings;
  const security = kafkaSecurity(settings);
  return { ...logOptionsOf(settings, runtime), brokers: kafkaUrl!.brokers, security, replicationFactor };
}

/** It is a file beside the embedded log, which itself stays as it was. */
export function noteMoveToKafka({ dataDir }: Settings, description: string): void {
  writeFileSync(join(dataDir, MOVE_NOTE_NAME), `The log in this folder was moved to ${description}.\n`);
}

function warnOfOtherLog(settings: Settings, { reporter }: Runtime): void {
  const path = embeddedLogPath(settings);
  if (!isGranted({ name: "read", path }) || !existsSync(path)) return;
  const wasMoved = existsSync(join(settings.dataDir, MOVE_NOTE_NAME));
  if (wasMoved && !settings.kafkaUrl) {
    reporter.sayOnce(`${path} has been moved to Kafka, and what it takes from now on stays here. Set KAFKA_URL.`);
  } else if (!wasMoved && settings.kafkaUrl) {
    reporter.sayOnce(
      `KAFKA_URL is set, so the events and open windows in ${path} are not used. \`migrate --to-kafka\` moves them.`,
    );
  }
}

function kafkaSecurity(
  { kafkaUrl, kafkaCaFile, kafkaUsername, kafkaPassword, kafkaSaslMechanism }: Settings,
): Security {
  if ((kafkaUsername === undefined) !== (kafkaPassword === undefined)) {
    throw new UserError("KAFKA_USERNAME and KAFKA_PASSWORD must be set together.");
  }
  return {
    tls: kafkaCaFile ? { ca: Deno.readTextFileSync(kafkaCaFile) } : kafkaUrl?.usesTls ? {} : undefined,
    sasl: kafkaUsername
      ? { mechanism: kafkaSaslMechanism, username: kafkaUsername, password: kafkaPassword! }
      : undefined,
  };
}

function identity(sessionTimeoutMs: number): MemberIdentity {
  const prefix = `tidemark.${processSpace()}.`;
  // Every group asks at every heartbeat, and asking runs a program.
  const verdicts = new LRUCache<string, boolean>({
    max: 1000,
    ttl: MAX_VERDICT_AGE_MS,
    memoMethod: (name) => !isAlive(Number(name.slice(prefix.length))),
  });
  return {
    name: `${prefix}${Deno.pid}`,
    isGone: (name) => name.startsWith(prefix) && name !== `${prefix}${Deno.pid}` && verdicts.memo(name),
    sessionTimeoutMs,
  };
}

/** For a command that only looks at a log, and would otherwise make an empty one in a mistyped folder. */
export function checkLogExists(settings: Settings): void {
  if (settings.kafkaUrl || existsSync(embeddedLogPath(settings))) return;
  throw new UserError(
    `There is no log in ${settings.dataDir}: run \`start\` first, or set KAFKA_URL or TIDEMARK_DATA_DIR.`,
  );
}

export function embeddedLogPath({ dataDir }: Settings): string {
  return join(dataDir, "log.sqlite");
}

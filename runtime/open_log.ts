import { existsSync } from "node:fs";
import { join } from "node:path";
import { LRUCache } from "lru-cache";
import type { Security } from "../log/kafka/connection.ts";
import type { Log, MemberIdentity } from "../log/mod.ts";
import { UserError } from "../support/errors.ts";
import { type Runtime, waitFor } from "../support/retry.ts";
import type { Settings } from "./settings/settings.ts";
import { closingAfter } from "./system/closing_after.ts";
import { isAlive, processSpace } from "./system/processes.ts";

const MAX_VERDICT_AGE_MS = 3000;

/** Opens the log that the settings name, for as long as `work` runs. */
export async function withLog<T>(settings: Settings, runtime: Runtime, work: (log: Log) => Promise<T>): Promise<T> {
  const log = await openLog(settings, runtime);
  return await closingAfter(log, runtime, () => work(log));
}

async function openLog(settings: Settings, runtime: Runtime): Promise<Log> {
  const { kafkaUrl, partitions, replicationFactor, retentionMs } = settings;
  const { clock, reporter } = runtime;
  const options = { clock, reporter, member: identity(settings.sessionTimeoutMs), partitions, retentionMs };
  if (kafkaUrl) {
    const { KafkaLog } = await import("../log/kafka/kafka_log.ts");
    return new KafkaLog({
      ...options,
      brokers: kafkaUrl.brokers,
      security: kafkaSecurity(settings),
      replicationFactor,
    });
  }
  const { EmbeddedLog } = await import("../log/embedded/embedded_log.ts");
  return await waitFor(runtime, () => EmbeddedLog.open(embeddedLogPath(settings), options));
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

function embeddedLogPath({ dataDir }: Settings): string {
  return join(dataDir, "log.sqlite");
}

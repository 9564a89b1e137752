/** Every setting, in one table. A flag wins over the environment, and the environment over `.env`. */
import { parseEnv } from "node:util";
import { type Command, Option } from "commander";
import { messageOf, quote, UserError } from "../support/errors.ts";
import { userPath } from "./paths.ts";
import * as parse from "./setting_parsers.ts";

interface Definition {
  readonly env: string;
  /** Left out for a secret, which a process list would show. */
  readonly flag?: string;
  readonly help: string;
  readonly fallback?: string;
  /** Whether the value may hold a password, and so is never repeated in a message. */
  readonly isSensitive?: boolean;
  parse(value: string): unknown;
}

export const DEFINITIONS = {
  dataDir: {
    env: "TIDEMARK_DATA_DIR",
    flag: "--data-dir <folder>",
    help: "where the embedded log and Postgres keep their files",
    fallback: ".tidemark",
    parse: userPath,
  },
  host: {
    env: "TIDEMARK_HOST",
    flag: "--host <address>",
    help: "the address that stages listen on",
    fallback: "127.0.0.1",
    parse: parse.text,
  },
  port: {
    env: "TIDEMARK_PORT",
    flag: "--port <number>",
    help: "the collector's port",
    fallback: "8080",
    parse: parse.port,
  },

  kafkaUrl: {
    env: "KAFKA_URL",
    flag: "--kafka-url <brokers>",
    help: "use Kafka, not the embedded log",
    isSensitive: true,
    parse: parse.kafkaUrl,
  },
  kafkaTopic: {
    env: "KAFKA_TOPIC",
    flag: "--kafka-topic <name>",
    help: "the topic of the web_traffic source",
    parse: parse.topicName,
  },
  kafkaUsername: { env: "KAFKA_USERNAME", help: "the SASL user", parse: parse.text },
  kafkaPassword: { env: "KAFKA_PASSWORD", help: "the SASL password", isSensitive: true, parse: parse.text },
  kafkaSaslMechanism: {
    env: "KAFKA_SASL_MECHANISM",
    help: "how to log in",
    fallback: "plain",
    parse: parse.oneOf("plain", "scram-sha-256", "scram-sha-512"),
  },
  kafkaCaFile: {
    env: "KAFKA_CA_FILE",
    help: "a private authority's PEM certificate; turns TLS on",
    parse: parse.existingFile,
  },
  partitions: {
    env: "TIDEMARK_PARTITIONS",
    flag: "--partitions <count>",
    help: "partitions of new topics",
    parse: parse.wholeNumber(1, 1000),
  },
  replicationFactor: {
    env: "TIDEMARK_REPLICATION_FACTOR",
    flag: "--replication-factor <count>",
    help: "replicas of new Kafka topics",
    parse: parse.wholeNumber(1, 15),
  },
  retentionMs: {
    env: "TIDEMARK_RETENTION",
    flag: "--retention <duration>",
    help: "how long events stay in the embedded log and in new Kafka topics",
    fallback: "7d",
    parse: parse.durationMs,
  },
  sessionTimeoutMs: {
    env: "TIDEMARK_SESSION_TIMEOUT",
    help: "how long a silent worker keeps its tasks",
    fallback: "10s",
    parse: parse.durationMs,
  },

  postgresUrl: {
    env: "POSTGRES_URL",
    flag: "--postgres-url <url>",
    help: "use this Postgres, not the embedded one",
    isSensitive: true,
    parse: parse.postgresUrl,
  },
  postgresUser: { env: "POSTGRES_USER", help: "the user, if POSTGRES_URL names none", parse: parse.text },
  postgresPassword: {
    env: "POSTGRES_PASSWORD",
    help: "the password, if POSTGRES_URL has none; also the embedded server's",
    isSensitive: true,
    parse: parse.text,
  },
  postgresPort: {
    env: "TIDEMARK_POSTGRES_PORT",
    flag: "--postgres-port <number>",
    help: "the embedded Postgres's port",
    fallback: "5433",
    parse: parse.port,
  },

  geoipDatabase: {
    env: "GEOIP_DATABASE",
    flag: "--geoip-database <file>",
    help: "an .mmdb file to use in place of DB-IP City Lite",
    parse: parse.existingFile,
  },
  quietMs: {
    env: "TIDEMARK_QUIET_PERIOD",
    flag: "--quiet-period <duration>",
    help: "after this, a partition with no events stops holding windows open",
    fallback: "10s",
    parse: parse.durationMs,
  },
  idleMs: {
    env: "TIDEMARK_IDLE_PERIOD",
    flag: "--idle-period <duration>",
    help: "after this with no events at all, event time runs on by the clock",
    fallback: "10m",
    parse: parse.durationMs,
  },
  workers: {
    env: "TIDEMARK_WORKERS",
    flag: "--workers <count>",
    help: "how many cores to process on",
    fallback: "1",
    parse: parse.wholeNumber(1, 256),
  },
  stateLimitMib: {
    env: "TIDEMARK_STATE_LIMIT_MB",
    help: "the most state that one worker holds, in MiB",
    fallback: "512",
    parse: parse.wholeNumber(1, 1_000_000),
  },
  acceptGaps: {
    env: "TIDEMARK_ACCEPT_GAPS",
    flag: "--accept-gaps",
    help: "go on where the log has lost records or was replaced",
    fallback: "false",
    parse: parse.yesOrNo,
  },
} as const satisfies Record<string, Definition>;

type Definitions = typeof DEFINITIONS;
export type SettingName = keyof Definitions;

export type Settings = {
  readonly [Name in SettingName]:
    | ReturnType<Definitions[Name]["parse"]>
    | (Definitions[Name] extends { fallback: string } ? never : undefined);
};

export const LOG_SETTINGS: readonly SettingName[] = [
  "dataDir",
  "kafkaUrl",
  "kafkaTopic",
  "kafkaUsername",
  "kafkaPassword",
  "kafkaSaslMechanism",
  "kafkaCaFile",
  "partitions",
  "replicationFactor",
  "retentionMs",
  "sessionTimeoutMs",
];
export const POSTGRES_SETTINGS: readonly SettingName[] = [
  "postgresUrl",
  "postgresUser",
  "postgresPassword",
  "postgresPort",
];
export const PROCESS_SETTINGS: readonly SettingName[] = [
  "geoipDatabase",
  "quietMs",
  "idleMs",
  "workers",
  "stateLimitMib",
];

/**
 * Gives the command those settings' flags and help. The function returned reads them, and the `unlisted` ones from the
 * environment alone. The others keep their defaults.
 */
export function useSettings(
  command: Command,
  names: readonly SettingName[],
  unlisted: readonly SettingName[] = [],
): () => Settings {
  const options = new Map<string, Option>();
  const withoutFlag: string[] = [];
  for (const name of names) {
    const { env, flag, help, fallback }: Definition = DEFINITIONS[name];
    const defaultNote = fallback === undefined || fallback === "false" ? [] : [`default: ${fallback}`];
    if (flag) {
      options.set(name, new Option(flag, `${help} (${[env, ...defaultNote].join(", ")})`));
      command.addOption(options.get(name)!);
    } else withoutFlag.push(`  ${env.padEnd(26)}${help}${defaultNote.map((note) => ` (${note})`)}`);
  }
  if (withoutFlag.length > 0) {
    command.addHelpText("after", `\nFrom the environment or .env only:\n${withoutFlag.join("\n")}`);
  }

  return () => {
    const file = readDotEnv();
    const read = (name: SettingName, definition: Definition) => {
      const option = options.get(name);
      const sources: [origin: string, value: unknown][] = [
        [option?.long ?? "", option && command.getOptionValue(option.attributeName())],
        [definition.env, Deno.env.get(definition.env)],
        [`${definition.env} in .env`, file[definition.env]],
      ];
      // An empty value, as compose passes for a variable that is not set, means the default.
      const given = [...names, ...unlisted].includes(name)
        ? sources.find(([, value]) => value !== undefined)
        : undefined;
      const [origin, value] = given?.[1] ? given : [definition.env, definition.fallback];
      return value === undefined ? undefined : parseSetting(origin, String(value), definition);
    };
    const entries = Object.entries(DEFINITIONS).map((
      [name, definition],
    ) => [name, read(name as SettingName, definition)]);
    return Object.fromEntries(entries) as Settings;
  };
}

/** Reads a setting that a pipeline has declared, and which therefore is not in the table. */
export function declaredSetting<T>(env: string, parseValue: (value: string) => T): T | undefined {
  const value = Deno.env.get(env) ?? readDotEnv()[env];
  return value ? parseSetting(env, value, { parse: parseValue }) : undefined;
}

/** `origin` is the flag or variable that the value came from. */
export function parseSetting<T>(
  origin: string,
  value: string,
  how: { parse(value: string): T; isSensitive?: boolean },
): T {
  try {
    return how.parse(value);
  } catch (error) {
    if (!(error instanceof parse.Expected)) throw error;
    throw new UserError(`${origin} must be ${error.message}${how.isSensitive ? "" : `, not ${quote(value)}`}.`);
  }
}

/** For commander: parses the value of a flag that is not a setting. */
export function flagValue<T>(flag: string, parseValue: (value: string) => T): (value: string) => T {
  return (value) => parseSetting(flag, value, { parse: parseValue });
}

function readDotEnv(): Record<string, string | undefined> {
  try {
    return parseEnv(Deno.readTextFileSync(userPath(".env")).replace(/^\ufeff/, "")) as Record<string, string>;
  } catch (error) {
    // A folder of that name is a Python environment.
    if (error instanceof Deno.errors.NotFound || error instanceof Deno.errors.IsADirectory) return {};
    throw new UserError(`Cannot read .env: ${messageOf(error)}`);
  }
}

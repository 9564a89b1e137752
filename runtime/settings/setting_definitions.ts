/** Every setting of Tidemark's own, in one table. */
import { userPath } from "../system/paths.ts";
import * as parse from "./setting_parsers.ts";

export interface Definition {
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
    help: "where the embedded log, Postgres, local Parquet and spilled state keep their files",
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

  dashboardPort: {
    env: "TIDEMARK_DASHBOARD_PORT",
    flag: "--dashboard-port <number>",
    help: "the dashboard's port",
    fallback: "8081",
    parse: parse.port,
  },
  logFormat: {
    env: "TIDEMARK_LOG_FORMAT",
    help: "text or json; by default text on a terminal, and else json",
    parse: parse.oneOf("text", "json"),
  },
  tokens: {
    env: "TIDEMARK_TOKEN",
    help: "the secret that guards every route but the health checks; several, with commas, for rotation",
    isSensitive: true,
    parse: parse.listOf(parse.headerText),
  },
  allowAnonymous: {
    env: "TIDEMARK_ALLOW_ANONYMOUS",
    flag: "--allow-anonymous",
    help: "listen beyond loopback with no token",
    fallback: "false",
    parse: parse.yesOrNo,
  },
  browserOrigins: {
    env: "TIDEMARK_BROWSER_ORIGINS",
    help: "the origins whose pages may post with no token",
    parse: parse.listOf(parse.origin),
  },
  browserSources: {
    env: "TIDEMARK_BROWSER_SOURCES",
    help: "the sources that they may post to",
    parse: parse.listOf(parse.text),
  },
  trustedProxies: {
    env: "TIDEMARK_TRUSTED_PROXIES",
    help: "the addresses and networks that may say who a visitor is",
    parse: parse.listOf(parse.network),
  },
  addressHeader: { env: "TIDEMARK_ADDRESS_HEADER", help: "the header in which they say it", parse: parse.headerName },
  bodyTimeoutMs: {
    env: "TIDEMARK_BODY_TIMEOUT",
    help: "how long a request's body may take to arrive",
    fallback: "30s",
    parse: parse.durationMs,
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

  s3Endpoint: {
    env: "S3_ENDPOINT",
    flag: "--s3-endpoint <url>",
    help: "write Parquet to this S3 server, not to the data folder",
    isSensitive: true,
    parse: parse.s3Endpoint,
  },
  s3Bucket: {
    env: "S3_BUCKET",
    flag: "--s3-bucket <name>",
    help: "the bucket: rt-stream by default, and on AWS if there is no endpoint",
    parse: parse.bucketName,
  },
  awsRegion: { env: "AWS_REGION", help: "the bucket's region", fallback: "us-east-1", parse: parse.regionName },
  awsAccessKeyId: { env: "AWS_ACCESS_KEY_ID", help: "the S3 access key", isSensitive: true, parse: parse.headerText },
  awsSecretAccessKey: { env: "AWS_SECRET_ACCESS_KEY", help: "its secret", isSensitive: true, parse: parse.text },
  awsSessionToken: {
    env: "AWS_SESSION_TOKEN",
    help: "its token, if it is temporary",
    isSensitive: true,
    parse: parse.headerText,
  },
  minioUser: { env: "MINIO_ROOT_USER", help: "in place of the access key", isSensitive: true, parse: parse.headerText },
  minioPassword: { env: "MINIO_ROOT_PASSWORD", help: "in place of its secret", isSensitive: true, parse: parse.text },
  parquetRollMib: {
    env: "TIDEMARK_PARQUET_ROLL_MB",
    help: "write files once this many MiB of rows are waiting",
    fallback: "32",
    parse: parse.wholeNumber(1, 256),
  },
  parquetRollMs: {
    env: "TIDEMARK_PARQUET_ROLL_AGE",
    flag: "--parquet-roll-age <duration>",
    help: "write files once a row has waited this long",
    fallback: "1m",
    parse: parse.durationMs,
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
    help: "how many cores to process on; by default one, and more once there is a backlog",
    parse: parse.wholeNumber(1, 256),
  },
  schemaRegistryUrl: {
    env: "SCHEMA_REGISTRY_URL",
    flag: "--schema-registry-url <url>",
    help: "the schema registry of Avro and JSON Schema records, with USER:PASSWORD@ if it needs a login",
    isSensitive: true,
    parse: parse.httpUrl,
  },
  stateLimitMib: {
    env: "TIDEMARK_STATE_LIMIT_MB",
    help: "the memory that a process has for state, in MiB; the rest goes to disk",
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

export const LISTEN_SETTINGS: readonly SettingName[] = ["host", "tokens", "allowAnonymous", "logFormat"];
export const COLLECTOR_SETTINGS: readonly SettingName[] = [
  ...LISTEN_SETTINGS,
  "port",
  "browserOrigins",
  "browserSources",
  "trustedProxies",
  "addressHeader",
  "bodyTimeoutMs",
];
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
export const PARQUET_SETTINGS: readonly SettingName[] = [
  "s3Endpoint",
  "s3Bucket",
  "awsRegion",
  "awsAccessKeyId",
  "awsSecretAccessKey",
  "awsSessionToken",
  "minioUser",
  "minioPassword",
  "parquetRollMib",
  "parquetRollMs",
];
export const PROCESS_SETTINGS: readonly SettingName[] = [
  "geoipDatabase",
  "schemaRegistryUrl",
  "quietMs",
  "idleMs",
  "workers",
  "stateLimitMib",
];

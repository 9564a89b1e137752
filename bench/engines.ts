/** How each engine is installed and started. The peers' own settings are in `peers/`. */
import { join } from "node:path";
import { installJars, KAFKA_VERSIONS, runTool, SERVICES_DIR, SIMPLE_LOGGER } from "../scripts/dev/services/install.ts";
import type { Broker } from "./broker.ts";
import type { Input } from "./inputs/input.ts";
import { Program } from "./program.ts";

/** An engine for the jobs from Kafka to Kafka. */
export interface Engine {
  readonly name: string;
  /** Whether it gives all of its results at the end. */
  readonly holdsResults?: boolean;
  install?(): Promise<void>;
  launch(broker: Broker, input: Pick<Input, "job" | "topics" | "eventCount">): Program;
}

export function jobPath(job: string): string {
  return join(import.meta.dirname!, "jobs", `${job}.ts`);
}

/** The count has the source of `web_traffic`, and the other jobs have those of `jobs/sources.ts`. */
export function jobSettings({ url }: Broker, topic: string): Record<string, string> {
  return { KAFKA_URL: url, KAFKA_TOPIC: topic, BENCH_TOPIC: topic };
}

export function tidemarkWith(workerFlags: readonly string[], settings: Readonly<Record<string, string>> = {}): Engine {
  return {
    name: "Tidemark",
    launch: (broker, { job, topics }) =>
      Program.tidemark(["process", "--pipelines", jobPath(job), ...workerFlags], {
        ...jobSettings(broker, topics[0]),
        ...settings,
      }),
  };
}

const OPENED = ["lang", "lang.invoke", "lang.reflect", "io", "net", "nio", "time", "util", "util.concurrent"]
  .map((name) => `java.${name}`).concat("sun.nio.ch", "sun.util.calendar");

interface JavaProgram {
  install(): Promise<void>;
  launch(args: readonly string[]): Program;
}

function javaProgram(mainClass: string, artifacts: readonly string[], heap = "3g"): JavaProgram {
  const jarsDir = join(SERVICES_DIR, `bench-${mainClass}-${artifacts[0].split(":")[2]}`);
  const classPath = `${jarsDir}:${join(jarsDir, "*")}`;
  const flags = [
    `-Xmx${heap}`,
    "-Duser.timezone=UTC",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    ...OPENED.map((name) => `--add-opens=java.base/${name}=ALL-UNNAMED`),
  ];
  return {
    async install() {
      await installJars(jarsDir, artifacts);
      const sourcesDir = join(import.meta.dirname!, "peers");
      const paths = ["-cp", join(jarsDir, "*"), "-sourcepath", sourcesDir, "-d", jarsDir];
      await runTool("javac", ["-proc:none", ...paths, join(sourcesDir, `${mainClass}.java`)], "Java 17");
    },
    launch: (args) => new Program(["java", ...flags, "-cp", classPath, mainClass, ...args]),
  };
}

function onJvm(name: string, mainClass: string, artifacts: readonly string[], heap?: string): Engine {
  const { install, launch } = javaProgram(mainClass, artifacts, heap);
  return {
    name,
    install,
    launch: ({ url }, { job, topics, eventCount }) => launch([job, url, ...topics, String(eventCount)]),
  };
}

const FLINK_ARTIFACTS = [
  ...[
    "clients",
    "table-api-java-bridge",
    "table-planner-loader",
    "table-runtime",
    "json",
    "connector-base",
    "connector-files",
  ]
    .map((name) => `org.apache.flink:flink-${name}:2.2.1`),
  "org.apache.flink:flink-connector-kafka:5.0.0-2.2",
  SIMPLE_LOGGER,
];

const JDBC_ARTIFACTS = [
  "org.apache.flink:flink-connector-jdbc-postgres:4.1.0-2.2",
  "org.postgresql:postgresql:42.7.15",
];

export const FLINK: Engine = onJvm("Flink", "FlinkJob", FLINK_ARTIFACTS);

export const FLINK_WEB_TRAFFIC: JavaProgram = javaProgram("FlinkWebTraffic", [
  ...FLINK_ARTIFACTS,
  "org.apache.flink:flink-parquet:2.2.1",
  ...JDBC_ARTIFACTS,
  "org.apache.hadoop:hadoop-client-api:3.4.1",
  "org.apache.hadoop:hadoop-client-runtime:3.4.1",
  "com.maxmind.db:maxmind-db:3.2.0",
]);

/** Its joins and ranks keep all of their input on the heap. */
export const FLINK_NEXMARK: JavaProgram = javaProgram("FlinkNexmark", [...FLINK_ARTIFACTS, ...JDBC_ARTIFACTS], "8g");

/** The join fills a heap of 3 GB. */
export const LARGE_FLINK: Engine = onJvm("Flink, 8 GB heap", "FlinkJob", FLINK_ARTIFACTS, "8g");

/** RocksDB gets as much again beside the heap. */
export const ROCKSDB_FLINK: Engine = onJvm("Flink with RocksDB, 256 MB heap", "FlinkRocksDb", [
  ...FLINK_ARTIFACTS,
  "org.apache.flink:flink-statebackend-rocksdb:2.2.1",
], "256m");

/** By the name that `--peers` takes. */
export const PEERS: Readonly<Record<string, Engine>> = {
  "flink": FLINK,
  "small-flink": onJvm("Flink, 384 MB heap", "FlinkJob", FLINK_ARTIFACTS, "384m"),
  "spark": onJvm(
    "Spark",
    "SparkJob",
    ["sql", "sql-kafka-0-10"].map((name) => `org.apache.spark:spark-${name}_2.13:4.3.0`),
  ),
  "streams": {
    ...onJvm("Kafka Streams", "StreamsJob", [
      `org.apache.kafka:kafka-streams:${KAFKA_VERSIONS.current}`,
      SIMPLE_LOGGER,
    ]),
    holdsResults: true,
  },
};

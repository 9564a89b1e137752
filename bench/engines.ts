/** How each engine is installed and started. The peers' own settings are in `peers/`. */
import { join } from "node:path";
import type { Pipeline } from "../process/api/pipeline.ts";
import { planOf } from "../process/plan/plan.ts";
import { installJars, KAFKA_VERSIONS, runTool, SERVICES_DIR, SIMPLE_LOGGER } from "../scripts/dev/services/install.ts";
import type { Broker } from "./broker.ts";
import type { Input } from "./inputs.ts";
import joinJob from "./jobs/attribution.ts";
import hitsJob from "./jobs/web_traffic.ts";
import { Program } from "./program.ts";

export interface Engine {
  readonly name: string;
  /** Whether it gives all of its results at the end. */
  readonly holdsResults?: boolean;
  /** When it began to read, for one that is timed over all events and not by its results. */
  begins?(program: Program, broker: Broker, input: Input): Promise<number>;
  install?(): Promise<void>;
  launch(broker: Broker, input: Pick<Input, "job" | "topics" | "eventCount">): Program;
}

export function jobPath(job: Input["job"]): string {
  return join(import.meta.dirname!, "jobs", job === "hits" ? "web_traffic.ts" : "attribution.ts");
}

/** A task publishes its position before it takes its first event. */
export function firstTaskRuns(
  program: Program,
  { log }: Broker,
  pipeline: Pipeline,
  hitsTopic: string,
): Promise<number> {
  const { id } = planOf(pipeline, { sourceTopics: new Map([["web_traffic", hitsTopic]]) });
  return program.until(async () => (await log.positionsOf(id)).length > 0);
}

export const TIDEMARK: Engine = {
  name: "Tidemark",
  begins: (program, broker, { job, topics }) =>
    firstTaskRuns(program, broker, job === "hits" ? hitsJob : joinJob, topics[0]),
  launch: ({ url }, { job, topics }) =>
    Program.tidemark(["process", "--pipelines", jobPath(job), "--workers", "2"], {
      KAFKA_URL: url,
      KAFKA_TOPIC: topics[0],
    }),
};

const OPENED = ["lang", "lang.invoke", "lang.reflect", "io", "net", "nio", "time", "util", "util.concurrent"]
  .map((name) => `java.${name}`).concat("sun.nio.ch", "sun.util.calendar");

function onJvm(name: string, mainClass: string, artifacts: readonly string[], heap = "3g"): Engine {
  const jarsDir = join(SERVICES_DIR, `bench-${mainClass}-${artifacts[0].split(":")[2]}`);
  const classPath = `${jarsDir}:${join(jarsDir, "*")}`;
  const flags = [
    `-Xmx${heap}`,
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    ...OPENED.map((name) => `--add-opens=java.base/${name}=ALL-UNNAMED`),
  ];
  return {
    name,
    async install() {
      await installJars(jarsDir, artifacts);
      const source = join(import.meta.dirname!, "peers", `${mainClass}.java`);
      await runTool("javac", ["-proc:none", "-cp", classPath, "-d", jarsDir, source], "Java 17");
    },
    launch: ({ url }, { job, topics, eventCount }) =>
      new Program(["java", ...flags, "-cp", classPath, mainClass, job, url, ...topics, String(eventCount)]),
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

export const FLINK: Engine = onJvm("Flink", "FlinkJob", FLINK_ARTIFACTS);

/** The join fills a heap of 3 GB. */
export const LARGE_FLINK: Engine = onJvm("Flink, 8 GB heap", "FlinkJob", FLINK_ARTIFACTS, "8g");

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
    begins: (program) => program.says(/first event/),
  },
};

import { existsSync } from "node:fs";
import { join } from "node:path";
import { type Daemon, startDaemon } from "./daemon.ts";
import { kafkaJarsDir, runTool } from "./install.ts";

/** Any 16 bytes in base64 will do. */
const CLUSTER_ID = "dGlkZW1hcmstbG9jYWwtMQ";

export interface KafkaNode {
  readonly dir: string;
  readonly version: string;
  /** From 1, in the order of `controllerPorts`. */
  readonly id: number;
  readonly port: number;
  /** Of every node of the cluster. */
  readonly controllerPorts: readonly number[];
  readonly properties?: Readonly<Record<string, string | number | boolean>>;
  readonly formatArguments?: readonly string[];
  /** With the optimising compiler, which starts slowly and runs fast. */
  readonly isForSpeed?: boolean;
}

/** The start of a `java` command line, for a broker or for one of Kafka's tools. */
export function javaArguments(version: string): string[] {
  return ["-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", join(kafkaJarsDir(version), "*")];
}

/** Starts a node that is broker and controller, on loopback. A folder that was used before keeps its data. */
export async function startKafkaNode(node: KafkaNode): Promise<Daemon> {
  const { dir, version, id, port, controllerPorts } = node;
  const replicas = Math.min(3, controllerPorts.length);
  const properties = {
    "node.id": id,
    "process.roles": "broker,controller",
    "controller.quorum.voters": controllerPorts.map((port, index) => `${index + 1}@127.0.0.1:${port}`).join(","),
    "controller.listener.names": "CONTROLLER",
    "listeners": `PLAINTEXT://127.0.0.1:${port},CONTROLLER://127.0.0.1:${controllerPorts[id - 1]}`,
    "advertised.listeners": `PLAINTEXT://127.0.0.1:${port}`,
    "log.dirs": join(dir, "data"),
    "group.initial.rebalance.delay.ms": 0,
    "offsets.topic.num.partitions": 3,
    "offsets.topic.replication.factor": replicas,
    "transaction.state.log.num.partitions": 3,
    "transaction.state.log.replication.factor": replicas,
    "transaction.state.log.min.isr": Math.min(2, replicas),
    ...node.properties,
  };
  const file = join(dir, "server.properties");
  await Deno.mkdir(dir, { recursive: true });
  await Deno.writeTextFile(file, Object.entries(properties).map(([name, value]) => `${name}=${value}\n`).join(""));
  if (!existsSync(join(dir, "data"))) {
    const format = ["kafka.tools.StorageTool", "format", "-t", CLUSTER_ID, "-c", file, ...node.formatArguments ?? []];
    await runTool("java", [...javaArguments(version), ...format], "Java 17");
  }
  const command = [
    "java",
    ...javaArguments(version),
    ...node.isForSpeed ? ["-XX:TieredStopAtLevel=4"] : [],
    "kafka.Kafka",
    file,
  ];
  return await startDaemon(dir, command, (output) => output.includes("Kafka Server started"));
}

import { join } from "node:path";
import { isAlive } from "../../runtime/system/processes.ts";
import { stopDaemon } from "../../scripts/dev/services/daemon.ts";
import { KAFKA_VERSIONS } from "../../scripts/dev/services/install.ts";
import { startKafkaNode } from "../../scripts/dev/services/kafka.ts";
import { eventually } from "./eventually.ts";
import { testWith } from "./needs.ts";
import { reservePort } from "./ports.ts";

/** A Kafka cluster of a test's own. Nodes are numbered from 0. */
export class Brokers {
  dir = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "tidemark-test-" }));
  #daemons = [];

  constructor(count = 1, version = KAFKA_VERSIONS.current) {
    this.version = version;
    this.ports = Array.from({ length: count }, reservePort);
    this.controllerPorts = Array.from({ length: count }, reservePort);
    this.url = this.ports.map((port) => `127.0.0.1:${port}`).join(",");
  }

  async start(options = {}) {
    this.options = options;
    const outcomes = await Promise.allSettled(this.ports.map((_, index) => this.startNode(index)));
    for (const { reason } of outcomes) if (reason) throw reason;
  }

  async startNode(index) {
    const { version, controllerPorts, options } = this;
    const dir = join(this.dir, String(index));
    this.#daemons[index] = await startKafkaNode({
      dir,
      version,
      id: index + 1,
      port: this.ports[index],
      controllerPorts,
      ...options,
    });
  }

  kill(index) {
    return stopDaemon(this.#daemons[index]);
  }

  /** As for maintenance: the node hands over its partitions first. */
  async shutDown(index) {
    const { pid } = this.#daemons[index];
    Deno.kill(pid, "SIGTERM");
    await eventually(() => isAlive(pid) ? Promise.reject(new Error("The broker is still running")) : undefined);
  }

  async [Symbol.asyncDispose]() {
    await Promise.all(this.#daemons.filter(Boolean).map(stopDaemon));
    await Deno.remove(this.dir, { recursive: true });
  }
}

/** Runs a test on each log. For pipelines whose topics have fixed names, so on Kafka it has a broker to itself. */
export function testOnEachLog(needs, name, body) {
  testWith(needs, `${name} (embedded)`, () => body({}));
  testWith([...needs, "brokers"], `${name} (Kafka)`, async () => {
    await using brokers = new Brokers();
    await brokers.start();
    await body({ KAFKA_URL: brokers.url, TIDEMARK_QUIET_PERIOD: "1s" });
  });
}

import { rmSync } from "node:fs";
import { join } from "node:path";
import { Command } from "commander";
import { freePort } from "../../../runtime/http.ts";
import { printLines, say } from "../../../runtime/system/terminal.ts";
import { runCommandLine } from "../../commands/shared/run_command_line.ts";
import { isRunning, stopDaemon } from "./daemon.ts";
import { installKafka, installPostgresTools, installPythonPeers, KAFKA_VERSIONS } from "./install.ts";
import { startKafkaNode } from "./kafka.ts";
import { cachePackages } from "./package_caches.ts";
import { readRegistry, RUN_DIR, type Service, writeRegistry } from "./registry.ts";
import { startS3 } from "./s3.ts";

async function startKafka(dir: string): Promise<Service> {
  // Tests start brokers of their own from both.
  for (const version of Object.values(KAFKA_VERSIONS)) await installKafka(version);
  const port = freePort();
  const daemon = await startKafkaNode({
    dir,
    version: KAFKA_VERSIONS.current,
    id: 1,
    port,
    controllerPorts: [freePort()],
  });
  return { daemon, settings: { KAFKA_URL: `127.0.0.1:${port}` } };
}

async function up(): Promise<void> {
  await installPythonPeers();
  await installPostgresTools();
  await cachePackages();
  const registry = readRegistry();
  for (const [name, start] of [["kafka", startKafka], ["s3", startS3]] as const) {
    if (registry[name] && await isRunning(registry[name].daemon)) continue;
    say(`Starting ${name}`);
    rmSync(join(RUN_DIR, name), { recursive: true, force: true });
    registry[name] = await start(join(RUN_DIR, name));
    writeRegistry(registry);
  }
  const settings = Object.values(registry).flatMap((service) => Object.entries(service.settings));
  printLines(settings.map(([name, value]) => `${name}=${value}`));
}

async function down(): Promise<void> {
  for (const { daemon } of Object.values(readRegistry())) await stopDaemon(daemon);
  rmSync(RUN_DIR, { recursive: true, force: true });
}

const program = new Command("services").description("A real Kafka and S3 server on loopback, without Docker.");
program.command("up").description("install and start them, and print their settings").action(up);
program.command("down").description("stop them, and delete their data").action(down);
await runCommandLine(program);

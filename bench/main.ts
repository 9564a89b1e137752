import { cpus, totalmem } from "node:os";
import { join } from "node:path";
import { Argument, Command } from "commander";
import { listOf, oneOf, wholeNumber } from "../runtime/settings/setting_parsers.ts";
import { flagValue } from "../runtime/settings/settings.ts";
import { PROJECT_DIR, userPath } from "../runtime/system/paths.ts";
import { runCommandLine } from "../scripts/commands/shared/run_command_line.ts";
import { Broker } from "./broker.ts";
import { PEERS } from "./engines.ts";
import { type Input, writeHits } from "./inputs.ts";
import { measureCollector } from "./measures/collector.ts";
import { measureDashboard } from "./measures/dashboard.ts";
import { measureJoin, measureMain, measureShuffled, measureVariants } from "./measures/jobs.ts";
import { measureLatency } from "./measures/latency.ts";
import { measureRestore } from "./measures/restore.ts";
import { measureWholePipeline } from "./measures/whole_pipeline.ts";
import { Program } from "./program.ts";
import type { Setup } from "./setup.ts";

const MEASURES: Readonly<Record<string, (setup: Setup) => Promise<void>>> = {
  main: measureMain,
  shuffled: measureShuffled,
  variants: measureVariants,
  join: measureJoin,
  pipeline: measureWholePipeline,
  restore: measureRestore,
  collector: measureCollector,
  latency: measureLatency,
  dashboard: measureDashboard,
};

interface Flags {
  readonly events: number;
  readonly runs: number;
  readonly seconds: number;
  readonly peers: readonly string[];
  readonly log: string;
}

async function bench(names: readonly string[], { events, runs, seconds, peers, log }: Flags): Promise<void> {
  await using broker = await Broker.start();
  // The broker has a process group of its own, which Ctrl-C does not reach.
  for (const signal of ["SIGINT", "SIGTERM"] as const) {
    Deno.addSignalListener(
      signal,
      () => Promise.all([Program.stopAll(), broker[Symbol.asyncDispose]()]).finally(() => Deno.exit(1)),
    );
  }
  const eventCount = 100 * Math.ceil(events / 100);
  let mainInput: Promise<Input> | undefined;
  const setup: Setup = {
    broker,
    eventCount,
    runs,
    peers: peers.flatMap((name) => PEERS[name] ?? []),
    logPath: log,
    loadSeconds: seconds,
    mainInput: () => mainInput ??= writeHits(broker, "hits", eventCount, { logPath: log }),
  };
  const machine = `${navigator.hardwareConcurrency} cores of ${cpus()[0].model.trim()}, ${
    Math.round(totalmem() / 2 ** 30)
  } GiB`;
  console.log(
    `${machine}, Deno ${Deno.version.deno}. Each figure is the median of ${runs}, with the lowest and the highest.`,
  );
  for (const name of names.length > 0 ? names : Object.keys(MEASURES)) await MEASURES[name](setup);
}

await runCommandLine(
  new Command("bench")
    .description("Measure Tidemark and its peers one after another. It needs Linux, Java 17, Maven and wrk.")
    .addArgument(new Argument("[measures...]", "by default, all").choices(Object.keys(MEASURES)))
    .option("--events <count>", "of the main job", flagValue("--events", wholeNumber(1000, 1e9)), 10_000_000)
    .option("--runs <count>", "of each measure", flagValue("--runs", wholeNumber(1, 99)), 3)
    .option("--seconds <count>", "of each load over HTTP", flagValue("--seconds", wholeNumber(1, 600)), 8)
    .option(
      "--peers <list>",
      "or none",
      flagValue("--peers", listOf(oneOf("none", ...Object.keys(PEERS)))),
      Object.keys(PEERS),
    )
    .option(
      "--log <file>",
      "an access log to draw hits from",
      userPath,
      join(PROJECT_DIR, "..", "shared", "data", "web", "apache_2015.log"),
    )
    .action(bench),
);

import { existsSync } from "node:fs";
import { cpus, totalmem } from "node:os";
import { basename, join } from "node:path";
import { Argument, Command } from "commander";
import { listOf, oneOf, wholeNumber } from "../runtime/settings/setting_parsers.ts";
import { flagValue } from "../runtime/settings/settings.ts";
import { PROJECT_DIR, userPath } from "../runtime/system/paths.ts";
import { runCommandLine } from "../scripts/commands/shared/run_command_line.ts";
import { Broker } from "./broker.ts";
import { cleanUpOnSignals } from "./clean_up.ts";
import { PEERS, tidemarkWith } from "./engines.ts";
import { madeUpSampleHits, readSampleHits } from "./inputs/sample_hits.ts";
import { measureCollector } from "./measures/collector.ts";
import { measureDashboard } from "./measures/dashboard.ts";
import { measureHopping } from "./measures/hopping.ts";
import { JOB_NAMES, measureJobs, measureJoin, measureShuffled } from "./measures/jobs.ts";
import { measureLatency } from "./measures/latency.ts";
import { measureNexmark, QUERY_NAMES } from "./measures/nexmark.ts";
import { measureRestore } from "./measures/restore.ts";
import { measureScaling } from "./measures/scaling.ts";
import { measureRestart, measureSpilling } from "./measures/spilling.ts";
import { measureWebTraffic } from "./measures/web_traffic.ts";
import { measureWrites } from "./measures/writes.ts";
import type { Setup } from "./setup.ts";

const USUAL_LOG_PATH = join(PROJECT_DIR, "..", "shared", "data", "web", "apache_2015.log");

const MEASURES: Readonly<Record<string, (setup: Setup) => Promise<void>>> = {
  main: measureWebTraffic,
  jobs: measureJobs,
  shuffled: measureShuffled,
  join: measureJoin,
  nexmark: measureNexmark,
  hopping: measureHopping,
  writes: measureWrites,
  scaling: measureScaling,
  restore: measureRestore,
  spilling: measureSpilling,
  restart: measureRestart,
  collector: measureCollector,
  latency: measureLatency,
  dashboard: measureDashboard,
};

interface Flags {
  readonly events: number;
  readonly runs: number;
  readonly seconds: number;
  readonly peers: readonly string[];
  readonly jobs: readonly string[];
  readonly queries: readonly string[];
  readonly workers?: number;
  /** It is false after `--no-log`. */
  readonly log?: string | false;
}

async function bench(names: readonly string[], flags: Flags): Promise<void> {
  const { events, runs, seconds, peers, jobs, workers } = flags;
  const logPath = flags.log ?? (existsSync(USUAL_LOG_PATH) && USUAL_LOG_PATH);
  const samples = logPath ? readSampleHits(logPath) : madeUpSampleHits();
  const workerFlags = workers === undefined ? [] : ["--workers", String(workers)];
  cleanUpOnSignals();
  await using broker = await Broker.start();
  const setup: Setup = {
    broker,
    eventCount: 100 * Math.ceil(events / 100),
    runs,
    tidemark: tidemarkWith(workerFlags),
    workerFlags,
    peers: peers.flatMap((name) => PEERS[name] ?? []),
    jobNames: jobs,
    queryNames: flags.queries,
    samples,
    loadSeconds: seconds,
  };
  const machine = `${navigator.hardwareConcurrency} cores of ${cpus()[0].model.trim()}, ${
    Math.round(totalmem() / 2 ** 30)
  } GiB`;
  console.log(
    `${machine}, Deno ${Deno.version.deno}. Each figure is the median of ${runs}, with the lowest and the highest.`,
  );
  console.log(`Tidemark runs with its defaults${workers === undefined ? "" : `, but for --workers ${workers}`}.`);
  console.log(`The fields of hits are ${logPath ? `drawn from ${basename(logPath)}` : "made up"}.`);
  for (const name of names.length > 0 ? names : Object.keys(MEASURES)) await MEASURES[name](setup);
}

await runCommandLine(
  new Command("bench")
    .description("Measure Tidemark and its peers one after another. It needs Linux, Java 17, Maven and wrk.")
    .addArgument(new Argument("[measures...]", "by default, all").choices(Object.keys(MEASURES)))
    .option(
      "--events <count>",
      "of the count; the main job has 3/10 as many, and the others their own shares",
      flagValue("--events", wholeNumber(1000, 1e9)),
      10_000_000,
    )
    .option("--runs <count>", "of each measure", flagValue("--runs", wholeNumber(1, 99)), 3)
    .option(
      "--seconds <count>",
      "of each load over HTTP; writes takes 7.5 times as long",
      flagValue("--seconds", wholeNumber(1, 600)),
      8,
    )
    .option(
      "--peers <list>",
      `of ${Object.keys(PEERS).join(", ")}; or none, to run Tidemark alone`,
      flagValue("--peers", listOf(oneOf("none", ...Object.keys(PEERS)))),
      Object.keys(PEERS),
    )
    .option(
      "--jobs <list>",
      "those that the measure jobs runs",
      flagValue("--jobs", listOf(oneOf(...JOB_NAMES))),
      JOB_NAMES,
    )
    .option(
      "--queries <list>",
      "those that the measure nexmark runs",
      flagValue("--queries", listOf(oneOf(...QUERY_NAMES))),
      QUERY_NAMES,
    )
    .option("--workers <count>", "passed on to Tidemark", flagValue("--workers", wholeNumber(1, 64)))
    .option("--log <file>", "an access log to draw hits from; by default ../shared's, if it is there", userPath)
    .option("--no-log", "make the hits up")
    .action(bench),
);

import { join } from "node:path";
import { Command } from "commander";
import type { Plan } from "../../process/contract/plan.ts";
import type { SourceNode } from "../../process/declare/graph.ts";
import { runPoller } from "../../producers/gbfs/poller.ts";
import { sleep } from "../../support/clock.ts";
import { UserError } from "../../support/errors.ts";
import type { Runtime } from "../../support/retry.ts";
import { formatTime } from "../../support/time.ts";
import { tryLock } from "../file_lock.ts";
import { serve } from "../http.ts";
import { stoppableRuntime } from "../lifecycle.ts";
import { withLog } from "../open_log.ts";
import { loadPlans, pipelinesOption, sourcesOf } from "../pipelines.ts";
import { addPollOptions, POLLED_SOURCE, pollerOptionsOf, type PollFlags } from "../poll_flags.ts";
import { LOG_SETTINGS, POSTGRES_SETTINGS, PROCESS_SETTINGS, useSettings } from "../settings.ts";
import { allOf, type Service } from "../stages/service.ts";
import { say } from "../terminal.ts";

/** Long enough for a predecessor that was just told to stop. */
const LOCK_WAIT_MS = 2000;
const SAMPLE_HIT = { url: "/pricing", host: "example.com", referrer: "https://duckduckgo.com/", ip: "81.2.69.142" };

export function startCommand(): Command {
  const command = new Command("start").description("run every stage in one process, until Ctrl-C").addOption(
    pipelinesOption(),
  );
  addPollOptions(command.option("--poll", "also poll a bike-share feed, as `poll` does"));
  const readSettings = useSettings(command, [
    "host",
    "port",
    ...LOG_SETTINGS,
    ...POSTGRES_SETTINGS,
    ...PROCESS_SETTINGS,
    "acceptGaps",
  ]);
  return command.action(async ({ pipelines, poll, ...flags }: PollFlags & { pipelines: string[]; poll?: boolean }) => {
    const settings = readSettings();
    const plans = await loadPlans(pipelines, settings);
    if (!poll && (flags.feed ?? flags.every ?? flags.timeout ?? flags.stations ?? flags.system) !== undefined) {
      throw new UserError("--feed, --every, --timeout, --stations and --system need --poll.");
    }
    if (poll && !sourcesOf(plans).some(({ name }) => name === POLLED_SOURCE)) {
      throw new UserError(`--poll needs a pipeline with the source ${POLLED_SOURCE} among --pipelines.`);
    }
    const [{ ingestStage }, { processStage }, { sinkStage }] = await Promise.all([
      import("../stages/ingest.ts"),
      import("../stages/process.ts"),
      import("../stages/sink.ts"),
    ]);
    const runtime = stoppableRuntime();
    using _lock = await lockDataDir(settings.dataDir, runtime);
    let [isReady, hasWelcomed] = [false, false];
    let postgresUrl: string | undefined;
    await withLog(settings, runtime, async (log) => {
      const ingest = ingestStage(log, plans, runtime, () => isReady);
      await using server = serve(settings.host, settings.port, "TIDEMARK_PORT", ingest.handler);
      // At once, so that no request is taken that the log would be closed under.
      runtime.signal.addEventListener("abort", server.close);
      const stages = allOf([
        ingest.service,
        processStage(log, plans, pipelines, settings),
        sinkStage(log, plans, settings, (url) => postgresUrl = url),
        ...poll ? [pollService(flags, server.url)] : [],
      ]);
      await stages(runtime, (now) => {
        isReady = now;
        if (isReady && !hasWelcomed) say(welcome(plans, server.url, log.description, postgresUrl));
        hasWelcomed ||= isReady;
      });
    });
    say("Stopped.");
  });
}

/** Someone else's feed has no say in whether the rest is ready. */
function pollService(flags: PollFlags, collectorUrl: string): Service {
  return (runtime, onReadiness) => {
    onReadiness(true);
    return runPoller(pollerOptionsOf(flags, collectorUrl, runtime), runtime, () => {});
  };
}

async function lockDataDir(dataDir: string, { clock }: Runtime): Promise<Disposable> {
  const path = join(dataDir, "start.lock");
  for (const deadlineMs = clock.monotonicMs() + LOCK_WAIT_MS; clock.monotonicMs() < deadlineMs;) {
    const lock = tryLock(path);
    if (lock) return lock;
    await sleep(clock, 50);
  }
  const holder = await Deno.readTextFile(path).catch(() => "unknown");
  throw new UserError(
    `Tidemark is already running on ${dataDir}, as process ${holder}: stop that, or set TIDEMARK_DATA_DIR.`,
  );
}

function welcome(plans: readonly Plan[], collectorUrl: string, log: string, postgresUrl: string | undefined): string {
  const [source] = sourcesOf(plans);
  const [table] = plans.flatMap((plan) => plan.tables);
  const sample = `-d '${JSON.stringify(source.name === "web_traffic" ? SAMPLE_HIT : sampleEvent(source.node))}'`;
  return [
    "Tidemark is running. Ctrl-C stops it.",
    "",
    `  Collector  ${collectorUrl}`,
    ...postgresUrl ? [`  Postgres   ${postgresUrl}`] : [],
    `  Log        ${log}`,
    `  Pipelines  ${plans.map((plan) => plan.name).join(", ")}`,
    "",
    "Try it:",
    "",
    `  curl ${collectorUrl}/v1/events/${source.name} ${sample}`,
    ...postgresUrl ? [`  psql ${postgresUrl} -c 'table ${table.name}'`] : [],
    "",
  ].join("\n");
}

/** A guess from the fields' types. If the schema wants more, the collector's answer says what. */
function sampleEvent({ columns }: SourceNode): object {
  const samples = { text: "text", integer: 1, double: 1.5, boolean: true, timestamp: formatTime(Date.now()), json: {} };
  return Object.fromEntries(
    columns.filter((column) => !column.isNullable).map(({ name, type }) => [name, samples[type]]),
  );
}

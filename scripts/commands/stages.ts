/** `ingest`, `process`, `sink`, `poll` and `dashboard`: one stage to a process. */
import { Command } from "commander";
import type { Log } from "../../log/mod.ts";
import type { Plan } from "../../process/plan/plan.ts";
import { lagsOf, type StageKind } from "../../process/repair/lag.ts";
import { serve } from "../../runtime/http.ts";
import { withLog } from "../../runtime/open_log.ts";
import { loadPlans, pipelinesOption } from "../../runtime/pipelines.ts";
import {
  COLLECTOR_SETTINGS,
  LISTEN_SETTINGS,
  LOG_SETTINGS,
  PARQUET_SETTINGS,
  POSTGRES_SETTINGS,
  PROCESS_SETTINGS,
  type SettingName,
  type Settings,
  useSettings,
} from "../../runtime/settings/settings.ts";
import { allOf, type OnReadiness, type Service } from "../../runtime/stages/service.ts";
import { stageRuntime } from "../../runtime/stages/stage_runtime.ts";
import { say } from "../../runtime/system/terminal.ts";
import type { Runtime } from "../../support/retry.ts";
import { pollCommand } from "./poll.ts";
import { healthPortOption, stageHandler } from "./shared/health_port.ts";

/** Each stage's code is loaded only by the command that runs it. */
export function stageCommands(): Command[] {
  return [
    ingestCommand(),
    workerCommand(
      new Command("process").description("run the pipelines' steps; any number of copies share the work"),
      [...PROCESS_SETTINGS, ...POSTGRES_SETTINGS],
      ["source", "step"],
      async (...given) => await (await import("../../runtime/stages/process.ts")).processStage(...given),
    ),
    workerCommand(
      new Command("sink").description("write the pipelines' tables and Parquet; any number of copies share the work"),
      [...POSTGRES_SETTINGS, ...PARQUET_SETTINGS],
      ["sink"],
      async (log, plans, _, settings) =>
        allOf([
          (await import("../../runtime/stages/sink.ts")).sinkStage(log, plans, settings, (url) =>
            say(`Postgres: ${url}`)),
          (await import("../../runtime/stages/parquet.ts")).parquetStage(
            log,
            plans,
            settings,
            (place) =>
              say(`Parquet: ${place}`),
          ),
          (await import("../../runtime/stages/custom_sinks.ts")).customSinksStage(log, plans, settings),
        ]),
    ),
    pollCommand(),
    dashboardCommand(),
  ];
}

function ingestCommand(): Command {
  const command = new Command("ingest").description("run the HTTP collector").addOption(pipelinesOption());
  const readSettings = useSettings(command, [...COLLECTOR_SETTINGS, ...LOG_SETTINGS]);
  return command.action(async ({ pipelines }: { pipelines: string[] }) => {
    const settings = readSettings();
    const plans = await loadPlans(pipelines, settings);
    const { ingestStage } = await import("../../runtime/stages/ingest.ts");
    const runtime = await stageRuntime(settings);
    await withLog(settings, runtime, async (log) => {
      const { handler, service } = ingestStage(log, plans, settings, runtime, () => true);
      await using server = serve(settings, settings.port, "TIDEMARK_PORT", handler);
      say(`Collector: ${server.url}`);
      await service(runtime, announcingOnce(log));
    });
  });
}

function dashboardCommand(): Command {
  const command = new Command("dashboard").description("serve the pipelines' figures and health as a web page")
    .addOption(pipelinesOption());
  const readSettings = useSettings(command, [
    ...LISTEN_SETTINGS,
    "dashboardPort",
    ...POSTGRES_SETTINGS,
    ...LOG_SETTINGS,
  ]);
  return command.action(async ({ pipelines }: { pipelines: string[] }) => {
    const settings = readSettings();
    const plans = await loadPlans(pipelines, settings);
    const { dashboardStage } = await import("../../runtime/stages/dashboard.ts");
    const runtime = await stageRuntime(settings);
    await withLog(settings, runtime, async (log) => {
      runtime.metrics.readLags = () => lagsOf(log, plans);
      const { handler, service } = dashboardStage(log, plans, settings, runtime);
      await using server = serve(settings, settings.dashboardPort, "TIDEMARK_DASHBOARD_PORT", handler);
      say(`Dashboard: ${server.url}`);
      await service(runtime, announcingOnce(log));
    });
  });
}

function workerCommand(
  command: Command,
  ownSettings: readonly SettingName[],
  kinds: readonly StageKind[],
  createService: (
    log: Log,
    plans: Plan[],
    pipelines: string[],
    settings: Settings,
    runtime: Runtime,
  ) => Promise<Service>,
): Command {
  command.addOption(pipelinesOption()).addOption(healthPortOption());
  const readSettings = useSettings(command, [...LISTEN_SETTINGS, ...ownSettings, "acceptGaps", ...LOG_SETTINGS]);
  return command.action(async (flags: { pipelines: string[]; port: number }) => {
    const settings = readSettings();
    const plans = await loadPlans(flags.pipelines, settings);
    const runtime = await stageRuntime(settings);
    let isReady = false;
    await withLog(settings, runtime, async (log) => {
      runtime.metrics.readLags = () => lagsOf(log, plans, kinds);
      const service = await createService(log, plans, flags.pipelines, settings, runtime);
      await using server = serve(
        settings,
        flags.port,
        "--port",
        stageHandler(() => isReady, runtime.metrics, settings),
      );
      say(`Health: ${server.url}/readyz`);
      const announce = announcingOnce(log);
      await service(runtime, (now) => announce(isReady = now));
    });
  });
}

function announcingOnce(log: Log): OnReadiness {
  let hasAnnounced = false;
  return (isReady) => {
    if (isReady && !hasAnnounced) say(`Ready, on ${log.description}`);
    hasAnnounced ||= isReady;
  };
}

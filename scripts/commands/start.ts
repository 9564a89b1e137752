import { Command } from "commander";
import { runPoller } from "../../producers/gbfs/poller.ts";
import { loadPlans, pipelinesOption, sourcesOf } from "../../runtime/pipelines.ts";
import {
  COLLECTOR_SETTINGS,
  LOG_SETTINGS,
  PARQUET_SETTINGS,
  POSTGRES_SETTINGS,
  PROCESS_SETTINGS,
  useSettings,
} from "../../runtime/settings/settings.ts";
import { stageRuntime } from "../../runtime/stages/stage_runtime.ts";
import { say } from "../../runtime/system/terminal.ts";
import { UserError } from "../../support/errors.ts";
import { addPollOptions, POLLED_SOURCE, pollerOptionsOf, type PollFlags } from "./shared/poll_flags.ts";
import { firstSteps, welcome } from "./shared/welcome.ts";

export function startCommand(): Command {
  const command = new Command("start").description("run every stage in one process, until Ctrl-C").addOption(
    pipelinesOption(),
  );
  addPollOptions(command.option("--poll", "also poll a bike-share feed, as `poll` does"));
  const readSettings = useSettings(command, [
    ...COLLECTOR_SETTINGS,
    "dashboardPort",
    ...LOG_SETTINGS,
    ...POSTGRES_SETTINGS,
    ...PARQUET_SETTINGS,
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
    const { runAllStages } = await import("../../runtime/stages/all_stages.ts");
    await runAllStages({
      plans,
      pipelines,
      settings,
      async whenReady(addresses, runtime) {
        say(welcome(plans, addresses, firstSteps(plans, addresses, settings.tokens !== undefined)));
        if (poll) await runPoller(pollerOptionsOf(flags, addresses.collector, settings, runtime), runtime, () => {});
      },
    }, await stageRuntime(settings));
    say("Stopped.");
  });
}

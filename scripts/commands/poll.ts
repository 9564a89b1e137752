import { Command } from "commander";
import { pollOnce, runPoller, shown } from "../../producers/gbfs/poller.ts";
import { serve, urlOf } from "../../runtime/http.ts";
import { httpUrl } from "../../runtime/settings/setting_parsers.ts";
import { flagValue, LISTEN_SETTINGS, useSettings } from "../../runtime/settings/settings.ts";
import { stageRuntime } from "../../runtime/stages/stage_runtime.ts";
import { say } from "../../runtime/system/terminal.ts";
import { formatDuration } from "../../support/duration.ts";
import { UserError } from "../../support/errors.ts";
import { healthPortOption, stageHandler } from "./shared/health_port.ts";
import { addPollOptions, pollerOptionsOf, type PollFlags } from "./shared/poll_flags.ts";

export function pollCommand(): Command {
  const command = addPollOptions(new Command("poll"))
    .description("fetch a bike-share feed on a schedule, and post its stations to a collector")
    .option("--once", "poll once, for cron; the exit status says whether it worked")
    .option(
      "--url <url>",
      "the collector (default: the one at TIDEMARK_HOST and TIDEMARK_PORT)",
      flagValue("--url", httpUrl),
    )
    .addOption(healthPortOption());
  const readSettings = useSettings(command, LISTEN_SETTINGS, ["port"]);
  return command.action(async (flags: PollFlags & { once?: boolean; url?: string; port: number }) => {
    const settings = readSettings();
    const runtime = await stageRuntime(flags.once ? { logFormat: "text" } : settings);
    const options = pollerOptionsOf(flags, flags.url ?? urlOf(settings.host, settings.port), settings, runtime);
    if (flags.once) {
      const { accepted, rejected } = await pollOnce(options, runtime).catch((error: unknown) => {
        throw error === runtime.signal.reason ? new UserError("The poll was stopped before it was stored.") : error;
      });
      return say(`${accepted} accepted, ${rejected} rejected`);
    }
    let isReady = false;
    await using server = serve(settings, flags.port, "--port", stageHandler(() => isReady, runtime.metrics, settings));
    say(`Health: ${server.url}/readyz\nPolling ${shown(options.feed)} every ${formatDuration(options.everyMs)}`);
    await runPoller(options, runtime, (now) => isReady = now);
  });
}

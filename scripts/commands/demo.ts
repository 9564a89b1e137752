import { Command } from "commander";
import { BUILT_IN_NAMES, loadPlans } from "../../runtime/pipelines.ts";
import { LISTEN_SETTINGS, useSettings } from "../../runtime/settings/settings.ts";
import { stageRuntime } from "../../runtime/stages/stage_runtime.ts";
import { say } from "../../runtime/system/terminal.ts";
import { welcome } from "./shared/welcome.ts";

export function demoCommand(): Command {
  const command = new Command("demo").description("run all four pipelines on made-up events, in a scratch folder");
  // No setting that leads to a real service is read, so made-up events cannot end up there.
  const readSettings = useSettings(command, [...LISTEN_SETTINGS, "port", "dashboardPort", "postgresPort"]);
  return command.action(async () => {
    const given = readSettings();
    const plans = await loadPlans(BUILT_IN_NAMES, given);
    const [{ runAllStages }, { feedDemo }] = await Promise.all([
      import("../../runtime/stages/all_stages.ts"),
      import("./shared/demo_feed.ts"),
    ]);
    const runtime = await stageRuntime(given);
    const settings = { ...given, dataDir: await Deno.makeTempDir({ prefix: "tidemark-demo-" }) };
    try {
      await runAllStages({
        plans,
        pipelines: BUILT_IN_NAMES,
        settings,
        whenReady(addresses, runtime) {
          say(welcome(plans, addresses, [`Open ${addresses.dashboard} in a browser.`]));
          say("All of its events are made up, and are deleted when it stops.");
          return feedDemo(plans, settings, addresses.collector, runtime);
        },
      }, runtime);
    } finally {
      await Deno.remove(settings.dataDir, { recursive: true });
    }
    say("Stopped.");
  });
}

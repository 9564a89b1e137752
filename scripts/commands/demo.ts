import { Command } from "commander";
import { BUILT_IN_NAMES, loadPlans } from "../pipelines.ts";
import { LISTEN_SETTINGS, useSettings } from "../settings.ts";
import { stageRuntime } from "../stage_runtime.ts";
import { say } from "../terminal.ts";
import { welcome } from "../welcome.ts";

export function demoCommand(): Command {
  const command = new Command("demo").description("run all four pipelines on made-up events, in a scratch folder");
  // No setting that leads to a real service is read, so made-up events cannot end up there.
  const readSettings = useSettings(command, [...LISTEN_SETTINGS, "port", "dashboardPort", "postgresPort"]);
  return command.action(async () => {
    const given = readSettings();
    const plans = await loadPlans(BUILT_IN_NAMES, given);
    const [{ runAllStages }, { feedDemo }] = await Promise.all([import("../all_stages.ts"), import("../demo_feed.ts")]);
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

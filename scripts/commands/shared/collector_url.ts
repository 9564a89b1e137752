import type { Command } from "commander";
import { CollectorClient } from "../../../producers/collector_client.ts";
import { urlOf } from "../../../runtime/http.ts";
import { httpUrl } from "../../../runtime/settings/setting_parsers.ts";
import { flagValue, type SettingName, type Settings, useSettings } from "../../../runtime/settings/settings.ts";
import type { Runtime } from "../../../support/retry.ts";

/** Gives a command `--url`. The function returned makes a client for that, or else for where a local collector would listen. */
export function useCollector(
  command: Command,
  otherSettings: readonly SettingName[] = [],
): (source: string, runtime: Runtime) => { client: CollectorClient; settings: Settings } {
  command.option("--url <url>", "the collector (default: the one at --host and --port)", flagValue("--url", httpUrl));
  const readSettings = useSettings(command, ["host", "port", "tokens", ...otherSettings]);
  return (source, runtime) => {
    const settings = readSettings();
    const url = command.getOptionValue("url") ?? urlOf(settings.host, settings.port);
    return { client: new CollectorClient(url, source, runtime, settings.tokens?.[0]), settings };
  };
}

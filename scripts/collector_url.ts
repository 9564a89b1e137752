import type { Command } from "commander";
import { urlOf } from "./http.ts";
import { httpUrl } from "./setting_parsers.ts";
import { flagValue, useSettings } from "./settings.ts";

/** Gives a command `--url`. The function returned reads it, or else where a local collector would listen. */
export function useCollectorUrl(command: Command): () => string {
  command.option("--url <url>", "the collector (default: the one at --host and --port)", flagValue("--url", httpUrl));
  const readSettings = useSettings(command, ["host", "port"]);
  return () => {
    const { host, port } = readSettings();
    return command.getOptionValue("url") ?? urlOf(host, port);
  };
}

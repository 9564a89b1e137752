import type { Command } from "commander";
import { CollectorClient } from "../../../producers/collector_client.ts";
import type { PollerOptions } from "../../../producers/gbfs/poller.ts";
import { durationMs, httpUrl } from "../../../runtime/settings/setting_parsers.ts";
import { flagValue, type Settings } from "../../../runtime/settings/settings.ts";
import type { Runtime } from "../../../support/retry.ts";

const VELIB_FEED = "https://velib-metropole-opendata.smovengo.cloud/opendata/Velib_Metropole/station_status.json";
export const POLLED_SOURCE = "velib";

export interface PollFlags {
  readonly feed?: string;
  readonly every?: number;
  readonly timeout?: number;
  readonly stations?: string[];
  readonly system?: string;
}

/** For `poll`, and for `start --poll`. */
export function addPollOptions(command: Command): Command {
  const secondsOrDuration = (value: string) => durationMs(/^[\d.]+$/.test(value) ? `${value}s` : value);
  const list = (value: string) => value.split(",").map((item) => item.trim()).filter(Boolean);
  return command
    .option(
      "--feed <url>",
      "a station_status.json or gbfs.json (default: Vélib' Métropole's)",
      flagValue("--feed", httpUrl),
    )
    .option("--every <duration>", "how often to poll (default: 1m)", flagValue("--every", secondsOrDuration))
    .option(
      "--timeout <duration>",
      "how long a download may take (default: 10s)",
      flagValue("--timeout", secondsOrDuration),
    )
    .option("--stations <list>", "station codes or ids, separated by commas (default: all)", list)
    .option("--system <name>", "keeps this feed's stations apart from another system's with equal ids");
}

export function pollerOptionsOf(
  flags: PollFlags,
  collectorUrl: string,
  { tokens }: Settings,
  runtime: Runtime,
): PollerOptions {
  const client = new CollectorClient(collectorUrl, POLLED_SOURCE, runtime, tokens?.[0]);
  const post: CollectorClient["post"] = async (events, ...rest) => {
    const answer = await client.post(events, ...rest);
    runtime.meter?.({ stage: "poll", name: POLLED_SOURCE }, {
      eventsIn: events.length,
      eventsOut: answer.accepted,
      rejected: answer.rejected,
    });
    return answer;
  };
  return {
    feed: new URL(flags.feed ?? VELIB_FEED),
    everyMs: flags.every ?? 60_000,
    timeoutMs: flags.timeout ?? 10_000,
    stations: flags.stations?.length ? flags.stations : undefined,
    system: flags.system,
    client: { post },
  };
}

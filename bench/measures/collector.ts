/** The collector under `wrk`, which shares the cores. Every answer must be a 200, and so durable. */
import { join } from "node:path";
import { freePort } from "../../runtime/http.ts";
import { CONFIG_PATH } from "../../runtime/system/paths.ts";
import { runTool } from "../../scripts/dev/services/install.ts";
import { UserError } from "../../support/errors.ts";
import { formatTime } from "../../support/time.ts";
import { inTurns, printTable, ratio, shown } from "../figures.ts";
import { START_MS } from "../inputs/timeline.ts";
import { Program } from "../program.ts";
import type { Setup } from "../setup.ts";

const BULK = 1000;

export async function measureCollector(setup: Setup): Promise<void> {
  const { broker, runs, samples } = setup;
  const events = samples.map(({ url, referrer, userAgent, ip }, index) =>
    JSON.stringify({
      url,
      referrer,
      user_agent: userAgent,
      host: `www.site-${index % 20}.example`,
      ip,
      headers: "",
      event_time: formatTime(START_MS + index),
    })
  );
  const bulks = Array.from(
    { length: Math.floor(events.length / BULK) },
    (_, at) => events.slice(at * BULK, (at + 1) * BULK),
  );
  const bare = (port: number) => script("bare_route.ts", port);
  const logs = [["embedded log", {}], ["Kafka", { KAFKA_URL: broker.url }]] as const;
  const loads = [
    {
      title: "One event a request, 256 connections, in requests/s",
      baseline: ["A bare Hono route", () => requestRate(setup, bare, [events[0]], 256)],
      bodies: [events[0]],
      connections: 256,
      scale: 1,
    },
    {
      title: "1,000 events a request, 8 connections, in events/s",
      baseline: ["kafkajs's send() alone", () => kafkajsRate(setup, bulks)],
      bodies: bulks.map((bulk) => bulk.join("\n")),
      connections: 8,
      scale: BULK,
    },
  ] as const;
  for (const { title, baseline: [name, measure], bodies, connections, scale } of loads) {
    const [baseline, ...own] = (await inTurns(runs, [
      [name, async () => ({ rate: await measure() })],
      ...logs.map(([log, settings]) => {
        const launch = (port: number) => Program.tidemark(["ingest", "--port", String(port)], settings);
        return [
          `The collector, ${log}`,
          async () => ({ rate: scale * await requestRate(setup, launch, bodies, connections) }),
        ] as const;
      }),
    ])).map(({ rate }) => rate);
    const rows = [
      ["What", "Rate", "Of the first"],
      [name, shown(baseline), ""],
      ...own.map((rate, index) => [`The collector, ${logs[index][0]}`, shown(rate), ratio(rate, baseline)]),
    ];
    printTable(title, rows);
  }
}

async function requestRate(
  { broker, loadSeconds }: Setup,
  launch: (port: number) => Program,
  bodies: readonly string[],
  connections: number,
): Promise<number> {
  await broker.reset();
  const port = freePort();
  await using program = launch(port);
  await program.says(/Ready, on|Listening/);
  const url = `http://127.0.0.1:${port}/v1/events/web_traffic`;
  const luaPath = join(program.dir, "post.lua");
  const requests = bodies.map((body) => `wrk.format("POST", nil, nil, [=====[${body}]=====])`);
  // A function for each request would slow wrk down, and with it whatever shares its cores.
  await Deno.writeTextFile(
    luaPath,
    bodies.length === 1
      ? `wrk.method = "POST"\nwrk.body = [=====[${bodies[0]}]=====]`
      : `function init() all = { ${requests} }; turn = 0 end\nfunction request() turn = turn % #all + 1; return all[turn] end`,
  );
  const load = (seconds: number) =>
    runTool("wrk", [
      "-t1",
      `-c${connections}`,
      `-d${seconds}s`,
      "-s",
      luaPath,
      url,
    ], "wrk");
  // A 200 may still have rejected some.
  for (const body of bodies) {
    const answer = await (await fetch(url, { method: "POST", body })).json();
    if (answer.rejected > 0) throw new UserError(`Events were rejected: ${JSON.stringify(answer.errors[0])}`);
  }
  await load(Math.ceil(loadSeconds / 4));
  const report = await load(loadSeconds);
  if (/Non-2xx|Socket errors/.test(report)) throw new UserError(`Some requests failed:\n${report}`);
  return Number(/Requests\/sec:\s*(\S+)/.exec(report)![1]);
}

async function kafkajsRate({ broker, loadSeconds }: Setup, bulks: readonly string[][]): Promise<number> {
  await broker.reset();
  await broker.log.ensureTopic({ name: "sent", kind: "source" });
  const path = await Deno.makeTempFile();
  await Deno.writeTextFile(path, JSON.stringify(bulks));
  await using program = script("kafkajs_send.ts", broker.url, "sent", loadSeconds, path);
  await program.says(/events\/s/).finally(() => Deno.remove(path));
  return Number(/(\S+) events\/s/.exec(program.output)![1]);
}

function script(name: string, ...args: (string | number)[]): Program {
  const path = join(import.meta.dirname!, "..", name);
  // As the collector has.
  const heapFlags = "--v8-flags=--min-semi-space-size=16";
  return new Program([Deno.execPath(), "run", "-A", heapFlags, `--config=${CONFIG_PATH}`, path, ...args.map(String)]);
}

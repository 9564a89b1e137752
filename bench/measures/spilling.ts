/** State of twenty times the budget: the rate and the memory, and a restart with the disk kept and with it lost. */
import { cellsOf } from "../comparison.ts";
import { type Engine, FLINK, jobPath, jobSettings, ROCKSDB_FLINK, tidemarkWith } from "../engines.ts";
import { counted, inTurns, printTable, ratio, repeat, shown } from "../figures.ts";
import type { Input } from "../inputs/input.ts";
import { writeShop } from "../inputs/shop.ts";
import { BYTES_A_USER, writeUsers } from "../inputs/users.ts";
import { Program } from "../program.ts";
import { runJob } from "../run_job.ts";
import type { Setup } from "../setup.ts";
import { catchUp } from "./catching_up.ts";

const TOPIC = "users";
const TIMES_THE_BUDGET = 20;
const JOIN_BUDGET = { TIDEMARK_STATE_LIMIT_MB: "8" };
const HEADS = { eventsPerSecond: "Events/s", cpuMicroseconds: "CPU, µs an event", peakMib: "Peak MiB" };

function budgetFor(userCount: number): { TIDEMARK_STATE_LIMIT_MB: string } {
  const mib = Math.max(1, Math.floor(userCount * BYTES_A_USER / TIMES_THE_BUDGET / 2 ** 20));
  return { TIDEMARK_STATE_LIMIT_MB: String(mib) };
}

export async function measureSpilling(setup: Setup): Promise<void> {
  const { broker, eventCount, peers } = setup;
  const userCount = eventCount * 4 / 10;
  const users = await writeUsers(broker, TOPIC, userCount);
  const title = `A window of ${counted(userCount)} keys`;
  await compareBudgets(setup, title, users, budgetFor(userCount), peers.includes(FLINK) ? [ROCKSDB_FLINK] : []);
  await compareBudgets(setup, "The join", await writeShop(broker, eventCount / 10), JOIN_BUDGET, []);
}

async function compareBudgets(
  { broker, runs, workerFlags }: Setup,
  title: string,
  input: Input,
  budget: ReturnType<typeof budgetFor>,
  peers: readonly Engine[],
): Promise<void> {
  const engines = [
    { ...tidemarkWith(workerFlags, { TIDEMARK_STATE_LIMIT_MB: "1000000" }), name: "Tidemark, all in memory" },
    { ...tidemarkWith(workerFlags, budget), name: `Tidemark, ${budget.TIDEMARK_STATE_LIMIT_MB} MiB for state` },
    ...peers,
  ];
  for (const engine of engines) await engine.install?.();
  const all = await inTurns(runs, engines.map((engine) => [engine.name, () => runJob(broker, engine, input)]));
  printTable(`${title}: ${counted(input.eventCount)} events, with all results right`, [
    ["Engine", ...Object.values(HEADS), "Of the rate in memory"],
    ...engines.map(({ name }, index) => [
      name,
      ...cellsOf(all[index], HEADS),
      ratio(all[index].eventsPerSecond, all[0].eventsPerSecond),
    ]),
  ]);
  await broker.reset(input.topics);
}

export async function measureRestart({ broker, eventCount, runs, workerFlags }: Setup): Promise<void> {
  await broker.reset();
  await writeUsers(broker, TOPIC, eventCount, { staysOpen: true });
  const args = ["process", "--pipelines", jobPath("users"), ...workerFlags];
  const settings = { ...jobSettings(broker, TOPIC), ...budgetFor(eventCount) };
  await using first = Program.tidemark(args, settings);
  await catchUp(broker, first, "users", TOPIC);
  await first.stop("SIGKILL");

  const rows = [["Its disk", "Launch to every task running, s", "Peak MiB"]];
  for (const [disk, more] of [["Kept", { TIDEMARK_DATA_DIR: first.dataDir }], ["Lost", {}]] as const) {
    const { seconds, peakMib } = await repeat(`Restart with the disk ${disk.toLowerCase()}`, runs, async () => {
      await using program = Program.tidemark(args, { ...settings, ...more });
      const seconds = (await program.says(/Ready, on/) - program.launchMs) / 1000;
      await program.stop("SIGKILL");
      return { seconds, peakMib: program.peakMib };
    });
    rows.push([disk, shown(seconds), shown(peakMib)]);
  }
  const title = `A restart after kill -9, with ${counted(eventCount)} open keys`;
  printTable(`${title} and ${settings.TIDEMARK_STATE_LIMIT_MB} MiB for state`, rows);
  await broker.reset([TOPIC]);
}

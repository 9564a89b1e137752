/** How each engine runs the whole of `web_traffic`. */
import { join } from "node:path";
import { freePort } from "../runtime/http.ts";
import { say } from "../runtime/system/terminal.ts";
import { deltaFilesIn, visibleFilesIn } from "./archive.ts";
import type { Broker } from "./broker.ts";
import type { Database } from "./database.ts";
import { FLINK_WEB_TRAFFIC } from "./engines.ts";
import type { VisitorTraffic } from "./inputs/visitors.ts";
import { Program } from "./program.ts";
import { sumOf } from "./usage.ts";

const IDLE_SPELL_MS = 250;
const MAX_IDLE_CPU_SECONDS = 0.05;

export interface WebTrafficEngine {
  readonly name: string;
  install?(): Promise<void>;
  /** Does what a user must do before the launch. */
  prepare?(database: Database, traffic: VisitorTraffic): Promise<void>;
  launch(broker: Broker, database: Database, traffic: VisitorTraffic): Launched;
}

export interface Launched {
  readonly program: Program;
  readonly archiveDir: string;
  /** Has the last files written, once the tables are whole. It returns the paths of all, and any further CPU time. */
  finishArchive(): Promise<{ readonly paths: readonly string[]; readonly furtherCpuSeconds: number }>;
}

export function tidemarkWebTraffic(workerFlags: readonly string[]): WebTrafficEngine {
  return {
    name: "Tidemark",
    launch(broker, database, { eventCount }) {
      const start = (...flags: string[]) => {
        const ports = ["--port", freePort(), "--dashboard-port", freePort()].map(String);
        const settings = { KAFKA_URL: broker.url, POSTGRES_URL: database.url };
        return Program.tidemark(["start", "--pipelines", "web_traffic", ...ports, ...workerFlags, ...flags], settings);
      };
      const program = start();
      const dataDir = join(program.dir, "data");
      const archiveDir = join(dataDir, "lake", "web_traffic");
      const isWhole = () => {
        // The closing events are in a later hour, and need not be there.
        const files = deltaFilesIn(archiveDir).filter(({ path }) => /hour=0[01]\//.test(path));
        return sumOf(files, ({ rowCount }) => rowCount) >= eventCount;
      };
      const finishArchive = async () => {
        // The last rows would wait a minute for their files, but a clean stop writes them now.
        await untilIdle(program, isWhole);
        await program.stop();
        let furtherCpuSeconds = 0;
        if (!isWhole()) {
          say("Tidemark's stop left rows unwritten. It is started again for them, and that time counts.");
          await using again = start("--data-dir", dataDir, "--parquet-roll-age", "1s");
          await again.until(isWhole, 100);
          furtherCpuSeconds = again.cpuSeconds;
        }
        return { paths: deltaFilesIn(archiveDir).map(({ path }) => path), furtherCpuSeconds };
      };
      return { program, archiveDir, finishArchive };
    },
  };
}

async function untilIdle(program: Program, isDone: () => boolean): Promise<void> {
  let cpuSeconds = -Infinity;
  await program.until(() => {
    const earlierSeconds = cpuSeconds;
    cpuSeconds = program.cpuSeconds;
    return cpuSeconds - earlierSeconds <= MAX_IDLE_CPU_SECONDS || isDone();
  }, IDLE_SPELL_MS);
}

export const FLINK_ON_WEB_TRAFFIC: WebTrafficEngine = {
  name: "Flink",
  install: FLINK_WEB_TRAFFIC.install,
  async prepare({ sql }, { tables }) {
    // Flink writes closed windows only. The column says so, and lets the same queries read both engines' tables.
    for (const { name, keyColumns: [first, second] } of tables) {
      await sql.unsafe(`create table ${name} (window_start timestamptz, window_end timestamptz, ${first} text,
        ${second} text, num_hits bigint, is_closed boolean default true, primary key (window_start, ${first}, ${second}))`);
    }
  },
  launch(broker, database, { topic, geoipPath }) {
    const program = FLINK_WEB_TRAFFIC.launch([broker.url, topic, database.jdbcUrl, geoipPath, "archive"]);
    const archiveDir = join(program.dir, "archive");
    const finishArchive = async () => {
      await program.says(/The job has finished/);
      return { paths: visibleFilesIn(archiveDir), furtherCpuSeconds: 0 };
    };
    return { program, archiveDir, finishArchive };
  },
};

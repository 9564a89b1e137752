/** Reads the Parquet files of `web_traffic` back, whichever engine wrote them. */
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { crc32 } from "node:zlib";
import { tableFromIPC } from "@uwdata/flechette";
import { readParquet } from "parquet-wasm/node";
import { UserError } from "../support/errors.ts";
import { CLOSING_MS } from "./inputs/timeline.ts";

const HOUR_MS = 3_600_000;
const TEXT_COLUMNS = ["url", "referrer", "user_agent", "host", "ip", "headers", "country", "city"];

/** Sums up rows in a way that does not depend on their order, since there are too many to keep. */
export class ArchiveDigest {
  rowCount = 0;
  checksum = 0;

  /** The texts come in the order of `TEXT_COLUMNS`. */
  add(timeMs: number, texts: readonly unknown[]): void {
    this.rowCount++;
    const line = `${timeMs}\n${texts.map(String).join("\n")}`;
    this.checksum = (this.checksum + crc32(line)) % 2 ** 48;
  }
}

/** Throws unless the files hold every field of every event once, each in the folder of its hour. */
export function checkArchive(subject: string, paths: readonly string[], right: ArchiveDigest): void {
  const found = new ArchiveDigest();
  for (const path of paths) {
    const [, date, hour] = /date=([\d-]+)\/hour=(\d+)\//.exec(path) ?? [];
    const hourStartMs = Date.parse(date) + Number(hour) * HOUR_MS;
    const table = tableFromIPC(readParquet(readFileSync(path)).intoIPCStream());
    const columns = TEXT_COLUMNS.map((name) => table.getChild(name).toArray());
    const timesMs = table.getChild("event_time").toArray();
    for (let row = 0; row < table.numRows; row++) {
      const timeMs = Number(timesMs[row]);
      if (timeMs - timeMs % HOUR_MS !== hourStartMs) {
        throw new UserError(`${subject} has an event of the time ${timeMs} in ${path}.`);
      }
      if (timeMs < CLOSING_MS) found.add(timeMs, columns.map((column) => column[row]));
    }
  }
  if (found.rowCount !== right.rowCount) {
    throw new UserError(`${subject} has ${found.rowCount} events, and should have ${right.rowCount}.`);
  }
  if (found.checksum !== right.checksum) throw new UserError(`${subject} has events with wrong fields.`);
}

export interface DeltaFile {
  readonly path: string;
  readonly rowCount: number;
}

/** Lists the files that a Delta table has committed. */
export function deltaFilesIn(dir: string): DeltaFile[] {
  const logDir = join(dir, "_delta_log");
  if (!existsSync(logDir)) return [];
  return readdirSync(logDir).filter((name) => /^\d+\.json$/.test(name))
    .flatMap((name) => readFileSync(join(logDir, name), "utf8").trim().split("\n"))
    .flatMap((line): { path: string; stats: string }[] => JSON.parse(line).add ?? [])
    .map(({ path, stats }) => ({ path: join(dir, decodeURIComponent(path)), rowCount: JSON.parse(stats).numRecords }));
}

/** Lists the files that a reader would see. One that is still being written has a dot in front. */
export function visibleFilesIn(dir: string): string[] {
  return readdirSync(dir, { recursive: true, encoding: "utf8" }).map((path) => join(dir, path))
    .filter((path) => !basename(path).startsWith(".") && statSync(path).isFile());
}

/** Says when the last file got its name, on the clock of `performance.now()`. */
export function lastCommitMs(dir: string): number {
  return Math.max(...visibleFilesIn(dir).map((path) => statSync(path).ctimeMs)) - Date.now() + performance.now();
}

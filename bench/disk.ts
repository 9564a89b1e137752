import { existsSync, readFileSync, statSync } from "node:fs";
import { runTool } from "../scripts/dev/services/install.ts";

const SECTOR_BYTES = 512;

/**
 * Counts all that the disk under a folder has been given, by any process, or gives NaN if there is no one such disk.
 * A process's own `write_bytes` would not do: Linux adds a whole folio of up to 2 MiB to it for each small write.
 */
export async function bytesWrittenToDiskOf(dir: string): Promise<number> {
  await runTool("sync", ["-f", dir], "coreutils");
  const { dev } = statSync(dir);
  const major = dev >> 8 & 0xfff;
  const minor = dev & 0xff | dev >> 12 & 0xfff00;
  const path = `/sys/dev/block/${major}:${minor}/stat`;
  // The seventh field is the sectors written.
  return existsSync(path) ? Number(readFileSync(path, "utf8").trim().split(/\s+/)[6]) * SECTOR_BYTES : NaN;
}

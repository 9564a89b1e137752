/** Finds what became of a log while nobody was looking. */
import { basename, dirname, join, parse } from "node:path";
import { inodeOf, LogFile, type Place } from "./log_file.ts";

/** As in access.log.1, access.log-20260301.gz and access-2026-03-01T10-00-00.000-size.log. */
const ROTATION_MARK = /^[._-]\d(?:[\d._TZ-]*)(?:size|time)?$/;
/** File times come from a coarser clock than the process's. */
const CLOCK_SLACK_MS = 50;

export interface Search {
  readonly path: string;
  readonly scratchDir: string;
  /** Of the files that were being read. */
  readonly places: readonly Place[];
  /** Nothing was missed before this time, so an older file has nothing new. */
  readonly seenAtMs: number;
  /** Of the files that are not to be read. Only the inode of an open one cannot have been given to another file. */
  readonly finished: readonly Place[];
  readonly open: readonly Place[];
}

/** The files to go on with, oldest first, and how many of those that were being read are nowhere to be found. */
export async function findRotated(
  { path, scratchDir, places, seenAtMs, finished, open }: Search,
): Promise<{ files: LogFile[]; lost: number }> {
  const candidates = await openCandidates(path, scratchDir, places, seenAtMs);
  const chosen = new Set<LogFile>();
  const claim = async (place: Place, fits: (file: LogFile) => boolean | Promise<boolean>) => {
    for (const file of candidates) {
      if (chosen.has(file) || !await fits(file)) continue;
      file.place = { ...place, inode: file.place.inode };
      return chosen.add(file);
    }
  };
  const moved: Place[] = [];
  for (const place of places) {
    if (!await claim(place, (file) => file.place.inode === place.inode && file.holds(place))) moved.push(place);
  }
  let lost = 0;
  for (const place of moved.filter(({ offset }) => offset > 0)) {
    // A copy that was made before the last lines were read is shorter, and has nothing more.
    const isCopy = async (file: LogFile) =>
      await file.holds(place) || (await file.beginsAs(place) && (await file.stat()).size < place.offset);
    if (!await claim(place, isCopy)) lost++;
  }

  // What is left was both begun and rotated meanwhile, unless it is a copy of a file that has been read.
  for (const file of candidates.filter((file) => !chosen.has(file) && isRotatedName(path, file.path))) {
    let isNew = !open.some(({ inode }) => inode === file.place.inode);
    for (const place of [...finished, ...open].filter(({ offset }) => offset > 0)) isNew &&= !await file.holds(place);
    for (const place of places.filter(({ offset }) => offset > 0)) isNew &&= !await file.beginsAs(place);
    if (isNew) chosen.add(file);
  }
  for (const file of candidates) if (!chosen.has(file)) file[Symbol.dispose]();
  return { files: candidates.filter((file) => chosen.has(file)), lost };
}

function isRotatedName(path: string, other: string): boolean {
  const [{ name: stem, ext }, name] = [parse(path), basename(other).replace(/\.gz$/, "")];
  if (name.startsWith(stem + ext)) return ROTATION_MARK.test(name.slice(stem.length + ext.length));
  // A bare number there would more likely be another log's: access-2.log.
  const mark = name.startsWith(stem) && name.endsWith(ext) ? name.slice(stem.length, name.length - ext.length) : "";
  return mark.length > 8 && ROTATION_MARK.test(mark);
}

/** By the time of their last write. */
async function openCandidates(
  path: string,
  scratchDir: string,
  places: readonly Place[],
  seenAtMs: number,
): Promise<LogFile[]> {
  const names = (await Array.fromAsync(Deno.readDir(dirname(path))).catch(() => [])).map(({ name }) => name);
  const found: { path: string; modifiedMs: number }[] = [];
  for (const name of names.filter((name) => !(name.endsWith(".gz") && names.includes(name.slice(0, -3))))) {
    const other = join(dirname(path), name);
    const info = await Deno.stat(other).catch(() => undefined);
    if (!info?.isFile) continue;
    const modifiedMs = info.mtime?.getTime() ?? 0;
    const isWanted = places.some(({ inode }) => inode === inodeOf(info)) ||
      (isRotatedName(path, other) && modifiedMs >= seenAtMs - CLOCK_SLACK_MS);
    if (isWanted) found.push({ path: other, modifiedMs });
  }
  const files: LogFile[] = [];
  for (const { path } of found.sort((a, b) => a.modifiedMs - b.modifiedMs)) {
    files.push(...[await LogFile.open(path, scratchDir)].filter((file) => file !== undefined));
  }
  return files;
}

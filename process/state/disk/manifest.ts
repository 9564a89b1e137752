/** A manifest says which runs hold a task's state, and as of which commit. It is a checksum, a line break and JSON. */
import { crc32 } from "node:zlib";
import type { Bookmark } from "../../../log/mod.ts";
import { parseTypedJson, toTypedJson } from "../../../support/exact_json.ts";
import { toBytes, toText } from "../../../support/text.ts";
import type { DiskDescription } from "./disk_state.ts";
import { DamagedFileError, type StateFolder } from "./folder.ts";

const FORMAT = 1;
export const MANIFEST_NAME = "manifest";

export interface Manifest {
  readonly bookmark: Bookmark;
  readonly disk: DiskDescription;
  /** By part, the few entries that stay in memory, such as watermarks. */
  readonly parts: Readonly<Record<string, readonly unknown[]>>;
}

export function runNamesIn(disk: DiskDescription): Set<string> {
  return new Set(Object.values(disk).flatMap(({ runs }) => runs.map(({ name }) => name)));
}

export function writeManifest(folder: StateFolder, manifest: Manifest): void {
  const json = toTypedJson({ format: FORMAT, ...manifest });
  const draftName = `${crypto.randomUUID()}.draft`;
  const file = folder.create(draftName);
  try {
    file.append(toBytes(`${crc32(json)}\n${json}`));
  } finally {
    file.close();
  }
  folder.rename(draftName, MANIFEST_NAME);
}

/** Returns undefined if there is none. */
export function readManifest(folder: StateFolder): Manifest | undefined {
  const file = folder.open(MANIFEST_NAME);
  if (!file) return undefined;
  try {
    const [crc, json = ""] = toText(file.read(0, file.sizeBytes)).split("\n");
    if (crc !== String(crc32(json)) || json === "") throw new DamagedFileError("its manifest fails its checksum");
    const manifest = parseTypedJson<Manifest & { readonly format: number }>(json);
    if (manifest.format !== FORMAT) throw new DamagedFileError(`its manifest has format ${manifest.format}`);
    return manifest;
  } finally {
    file.close();
  }
}

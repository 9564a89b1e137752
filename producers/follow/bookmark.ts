import { dirname } from "node:path";
import { syncFolder, syncPath } from "../../support/durable.ts";
import { UserError } from "../../support/errors.ts";
import { toBytes } from "../../support/text.ts";
import type { Place } from "./log_file.ts";

const FORMAT = 1;

/** A request that may or may not have been stored. Its events are kept, as their file may be gone after a restart. */
export interface PendingRequest {
  readonly key: string;
  readonly lines: readonly number[];
  readonly events: readonly string[];
}

/** Where following a log has got to. The places are those after the pending requests. */
export interface Bookmark {
  readonly places: readonly Place[];
  /** Of the latest files that were read to their end and let go. */
  readonly finished: readonly Place[];
  /** Every line written before this time lies before those places. */
  readonly seenAtMs: number;
  readonly pending: readonly PendingRequest[];
}

export async function readBookmark(path: string): Promise<Bookmark | undefined> {
  let stored: (Bookmark & { format?: number }) | undefined;
  try {
    stored = JSON.parse(await Deno.readTextFile(path));
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
  }
  if (stored?.format === FORMAT) return stored;
  const cause = stored?.format
    ? `it has format ${stored.format}. Upgrade Tidemark`
    : "it is damaged. Delete it to send the log from its start";
  throw new UserError(`Cannot read ${path}, which says how far the log was sent: ${cause}.`);
}

/** Durable on return, and whole or not at all. */
export async function writeBookmark(path: string, bookmark: Bookmark): Promise<void> {
  await Deno.writeFile(`${path}.new`, toBytes(JSON.stringify({ format: FORMAT, ...bookmark })), { mode: 0o600 });
  await syncPath(`${path}.new`);
  await Deno.rename(`${path}.new`, path);
  await syncFolder(dirname(path));
}

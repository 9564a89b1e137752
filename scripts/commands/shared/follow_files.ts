import { createHash } from "node:crypto";
import { join } from "node:path";
import type { CollectorClient } from "../../../producers/collector_client.ts";
import { Follower } from "../../../producers/follow/follower.ts";
import type { FileFlags } from "../../../runtime/files/file_flags.ts";
import { placeOf, type Reader, readOptionsOf } from "../../../runtime/files/input_file.ts";
import { tryLock } from "../../../runtime/system/file_lock.ts";
import { userPath } from "../../../runtime/system/paths.ts";
import { say } from "../../../runtime/system/terminal.ts";
import { messageOf, UserError } from "../../../support/errors.ts";
import { type Runtime, runTogether } from "../../../support/retry.ts";

const MAX_REJECTIONS_SHOWN_A_MINUTE = 20;

export interface Following {
  readonly source: string;
  readonly paths: readonly string[];
  readonly reader: Reader;
  readonly flags: FileFlags;
  readonly client: CollectorClient;
  readonly dataDir: string;
}

/** `send --follow`. */
export async function followFiles(
  { source, paths, reader, flags, client, dataDir }: Following,
  runtime: Runtime,
): Promise<void> {
  if (paths.includes("-")) throw new UserError("--follow needs a file. Standard input is read until it ends anyway.");
  let [accepted, rejected] = [0, 0];
  let shown = { minute: 0, count: 0 };
  const follow = (path: string) => async (runtime: Runtime) => {
    const name = createHash("sha256").update(userPath(path)).digest("hex").slice(0, 16);
    const bookmarkPath = join(dataDir, "follow", `${encodeURIComponent(source)}-${name}.json`);
    using lock = tryLock(`${bookmarkPath}.lock`);
    if (!lock) throw new UserError(`Another \`send\` is following ${path} already.`);
    const onRejected = (line: number, reason: string) => {
      const minute = Math.floor(runtime.clock.monotonicMs() / 60_000);
      shown = { minute, count: minute === shown.minute ? shown.count + 1 : 1 };
      if (shown.count <= MAX_REJECTIONS_SHOWN_A_MINUTE) say(`${placeOf(path, { line })}: ${reason}`);
      rejected++;
    };
    const read = readOptionsOf(reader, flags);
    using follower = new Follower({
      path: userPath(path),
      bookmarkPath,
      client,
      read,
      onAccepted: (count) => accepted += count,
      onRejected,
    }, runtime);
    say(`Following ${path}. Ctrl-C stops it, and the next run goes on from there.`);
    await follower.run().catch((error: unknown) => {
      throw error instanceof UserError || error === runtime.signal.reason
        ? error
        : new UserError(`Cannot follow ${path}: ${messageOf(error)}.`);
    });
  };
  await runTogether(runtime, paths.map(follow)).finally(() => say(`${accepted} accepted, ${rejected} rejected`));
}

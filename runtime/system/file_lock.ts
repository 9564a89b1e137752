import { dirname } from "node:path";
import { messageOf, UserError } from "../../support/errors.ts";
import { toBytes } from "../../support/text.ts";

/** Undefined if another process holds it. The system frees a lock when its holder dies, however that happens. */
export function tryLock(path: string): Disposable | undefined {
  let file: Deno.FsFile;
  try {
    Deno.mkdirSync(dirname(path), { recursive: true });
    file = Deno.openSync(path, { create: true, write: true });
  } catch (error) {
    throw new UserError(`Cannot write in ${dirname(path)}, which TIDEMARK_DATA_DIR must allow: ${messageOf(error)}`);
  }
  if (!file.tryLockSync(true)) return void file.close();
  file.truncateSync();
  file.writeSync(toBytes(String(Deno.pid)));
  return file;
}

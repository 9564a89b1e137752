/** The files of the embedded Postgres: the cluster in `data/`, its password, and its log. */
import { existsSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { UserError } from "../../support/errors.ts";
import { giveToPostgres, runProgram } from "./programs.ts";

/** A cluster opens only under the major version that made it, so this is a stored format. */
const MAJOR_VERSION = "18";
const DRAFT_PREFIX = "data.";

export interface Credentials {
  readonly password: string;
  /** Only a password that Tidemark made up may be shown. */
  readonly isGenerated: boolean;
}

export function clusterDirIn(dir: string): string {
  return join(dir, "data");
}

export function readCredentials(dir: string): Credentials | undefined {
  const path = join(dir, "credentials.json");
  return existsSync(path) ? JSON.parse(readFileSync(path, "utf8")) : undefined;
}

/** Only while no server runs. */
export async function prepareCluster(binDir: string, dir: string, wantedPassword: string | undefined): Promise<void> {
  const clusterDir = clusterDirIn(dir);
  const credentialsPath = join(dir, "credentials.json");
  if (!existsSync(clusterDir)) {
    rmSync(credentialsPath, { force: true });
    await createCluster(binDir, dir);
  }
  const version = readFileSync(join(clusterDir, "PG_VERSION"), "utf8").trim();
  if (version !== MAJOR_VERSION) {
    throw new UserError(
      `Cannot open ${clusterDir}: Postgres ${version} made it, and this release has ${MAJOR_VERSION}.`,
    );
  }

  const stored = readCredentials(dir);
  if (stored && (wantedPassword ?? stored.password) === stored.password) return;
  const password = wantedPassword ?? crypto.getRandomValues(new Uint8Array(12)).toHex();
  const literal = `E'${
    password.replace(/['\\\n\r]/g, (special) => `\\x${special.charCodeAt(0).toString(16).padStart(2, "0")}`)
  }'`;
  // Removed first, so that a crash in between leads to a new password and not to a wrong one.
  rmSync(credentialsPath, { force: true });
  await runProgram(
    binDir,
    "postgres",
    clusterDir,
    (path) => ["--single", "-D", path, "-c", "exit_on_error=on", "postgres"],
    `alter role postgres password ${literal}\n`,
  );
  const credentials: Credentials = { password, isGenerated: wantedPassword === undefined };
  writeFileSync(`${credentialsPath}.new`, JSON.stringify(credentials), { mode: 0o600, flush: true });
  renameSync(`${credentialsPath}.new`, credentialsPath);
}

/** Under another name until it is whole, so that an interrupted first start leaves nothing that looks usable. */
async function createCluster(binDir: string, dir: string): Promise<void> {
  for (const name of readdirSync(dir).filter((name) => name.startsWith(DRAFT_PREFIX))) {
    // An orphaned initdb may still be writing there. It is then left for the user.
    await Deno.remove(join(dir, name), { recursive: true }).catch(() => {});
  }
  const draftDir = await Deno.makeTempDir({ dir, prefix: DRAFT_PREFIX });
  giveToPostgres(draftDir);
  const locale = ["--encoding=UTF8", "--locale=C", "--locale-provider=builtin", "--builtin-locale=C.UTF-8"];
  await runProgram(
    binDir,
    "initdb",
    draftDir,
    (path) => ["-D", path, "--username=postgres", "--auth=reject", ...locale],
  );
  writeFileSync(join(draftDir, "pg_hba.conf"), "host all all 127.0.0.1/32 scram-sha-256\n", { flush: true });
  renameSync(draftDir, clusterDirIn(dir));
}

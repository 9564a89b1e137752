/** What `services up` has started, in a file that the tests and `services down` read. */
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { Daemon } from "./daemon.ts";
import { SERVICES_DIR } from "./install.ts";

export const RUN_DIR: string = join(SERVICES_DIR, "run");
const REGISTRY_FILE = join(RUN_DIR, "services.json");

export interface Service {
  readonly daemon: Daemon;
  readonly settings: Readonly<Record<string, string>>;
}

export type Registry = Partial<Record<"kafka" | "s3", Service>>;

export function readRegistry(): Registry {
  return existsSync(REGISTRY_FILE) ? JSON.parse(readFileSync(REGISTRY_FILE, "utf8")) : {};
}

export function writeRegistry(registry: Registry): void {
  Deno.writeTextFileSync(REGISTRY_FILE, JSON.stringify(registry, null, 2));
}

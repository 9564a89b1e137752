import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const MAX_BYTES = 256 * 1024 * 1024;

function asRoot(...command) {
  const [program, ...args] = Deno.uid() === 0 ? command : ["sudo", "-n", ...command];
  return spawnSync(program, args, { encoding: "utf8" });
}

function mount(path) {
  return asRoot("mount", "-t", "tmpfs", "-o", `size=${MAX_BYTES},mode=0700,uid=${Deno.uid()}`, "tmpfs", path);
}

/** It takes root, or sudo without a password. */
export function canMount() {
  const path = Deno.makeTempDirSync({ prefix: "tidemark-test-" });
  const isMounted = mount(path).status === 0;
  if (isMounted) asRoot("umount", path);
  Deno.removeSync(path);
  return isMounted;
}

/** A real file system of its own, which a test can fill. */
export class SmallDisk {
  constructor(path) {
    this.path = path;
    mkdirSync(path, { recursive: true });
    const { status, stderr } = mount(path);
    assert.equal(status, 0, stderr);
  }

  fill() {
    assert.throws(() => writeFileSync(join(this.path, "filler"), new Uint8Array(MAX_BYTES + 1)), /ENOSPC|No space/);
  }

  free() {
    rmSync(join(this.path, "filler"));
  }

  /** Lazily, since the processes that use it may be ended later. */
  [Symbol.dispose]() {
    asRoot("umount", "--lazy", this.path);
  }
}

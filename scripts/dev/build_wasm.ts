/** Compiles each `NAME.as.ts` to `NAME_wasm.ts`. A test checks that what is committed is up to date. */
import { basename, join } from "node:path";
// deno-lint-ignore no-import-prefix -- what deno.json lists, every user downloads
import asc from "npm:assemblyscript@0.28.20/asc";
import { PROJECT_DIR } from "../../runtime/system/paths.ts";

/** Each with its memory, in pages of 64 KiB. */
const MODULES = { "log/records/crc_fold": 1, "process/decode/scanner": 256 };

/** The text of each module, by its path. It is text so that loading it needs no right to read files. */
export async function compileWasm(): Promise<Map<string, string>> {
  const options = { optimizeLevel: 3, enable: ["simd"], runtime: "stub", noAssert: true, use: ["abort="] };
  const texts = new Map<string, string>();
  for (const [name, pages] of Object.entries(MODULES)) {
    const path = join(PROJECT_DIR, name);
    const { binary, error, stderr } = await asc.compileString(await Deno.readTextFile(`${path}.as.ts`), {
      ...options,
      initialMemory: pages,
      maximumMemory: pages,
    });
    if (error) throw new Error(stderr.toString());
    const note = `// Built from ${basename(path)}.as.ts by scripts/dev/build_wasm.ts.`;
    texts.set(
      `${path}_wasm.ts`,
      `${note}\nexport const ${basename(path).toUpperCase()}_WASM =\n  "${binary!.toBase64()}";\n`,
    );
  }
  return texts;
}

if (import.meta.main) { for (const [path, text] of await compileWasm()) await Deno.writeTextFile(path, text); }

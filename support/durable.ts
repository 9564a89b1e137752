export async function syncPath(path: string): Promise<void> {
  using file = await Deno.open(path, { read: true, write: Deno.build.os === "windows" });
  await file.sync();
}

/** Windows cannot open a folder. */
export async function syncFolder(path: string): Promise<void> {
  if (Deno.build.os !== "windows") await syncPath(path);
}

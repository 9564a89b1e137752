export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** An estimate for a JSON value, as V8 holds it. */
export function sizeInMemoryBytes(value: unknown): number {
  if (typeof value === "string") return 24 + value.length;
  let sizeBytes = 16;
  if (typeof value === "object") { for (const name in value) sizeBytes += 8 + sizeInMemoryBytes(value[name as never]); }
  return sizeBytes;
}

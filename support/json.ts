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

/** A field's name without its case and whatever stands between its words: "Device ID" and deviceId are device_id. */
export function squashed(name: string): string {
  return name.toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");
}

/** A copy that typed JSON would carry unchanged. It throws on anything else, such as a Map, a Date or NaN. */
export function plainCopyOf(value: unknown, levels = 64): unknown {
  if (value === null || typeof value === "string" || typeof value === "boolean" || Number.isFinite(value)) return value;
  if (typeof value === "bigint") return value;
  if (levels === 0) throw new Error("its state is nested too deep, or holds itself");
  if (Array.isArray(value)) return Array.from(value, (item) => plainCopyOf(item, levels - 1));
  if (isObject(value) && [Object.prototype, null].includes(Object.getPrototypeOf(value))) {
    const given = Object.entries(value).filter(([, field]) => field !== undefined);
    return Object.fromEntries(given.map(([name, field]) => [name, plainCopyOf(field, levels - 1)]));
  }
  throw new Error(
    `its state must be plain JSON, and holds ${
      typeof value === "number" || value === undefined ? value : `a ${value.constructor?.name}`
    }`,
  );
}

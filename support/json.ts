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

/** A reviver that is given the text of a whole number which a double cannot hold, such as a 64-bit id. */
export function longIntegerReviver(revive: (digits: string) => unknown): (name: string, value: unknown) => unknown {
  return (_, value, context?: { source?: string }) =>
    typeof value === "number" && !Number.isSafeInteger(value) && /^-?\d+$/.test(context?.source ?? "")
      ? revive(context!.source!)
      : value;
}

/** A number that `JSON.stringify` writes with just those digits. */
export function rawJson(digits: string): unknown {
  return (JSON as unknown as { rawJSON(text: string): unknown }).rawJSON(digits);
}

/** For JSON that is going to be written again. */
export const keepingLongIntegers: (name: string, value: unknown) => unknown = longIntegerReviver(rawJson);

/** A copy that JSON would carry unchanged. It throws on anything else, such as a Map, a Date or NaN. */
export function plainCopyOf(value: unknown, levels = 64): unknown {
  if (value === null || typeof value === "string" || typeof value === "boolean" || Number.isFinite(value)) return value;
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

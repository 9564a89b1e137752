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

/** For JSON that is going to be written again. */
export const keepingLongIntegers: (name: string, value: unknown) => unknown = longIntegerReviver((digits) =>
  (JSON as unknown as { rawJSON(text: string): unknown }).rawJSON(digits)
);

/** An integer of any size. Unless its column always holds bigints, it is a bigint only past 2^53. */
export type Integer = number | bigint;

export function narrowed(integer: bigint): Integer {
  return Number.isSafeInteger(Number(integer)) ? Number(integer) : integer;
}

/** A stored sum can have a fraction or be text, if its field was once of another type. */
export function toBigint(value: unknown): bigint {
  return typeof value === "bigint" ? value : BigInt(Math.round(Number(value)));
}

/** Whether the nearest double prints as other digits than the integer has. */
export function losesDigitsAsDouble(integer: bigint): boolean {
  return Number(integer).toLocaleString("en-US", { useGrouping: false }) !== String(integer);
}

/**
 * Exact decimals. A double tells apart all decimals of up to 15 digits, so one of those is held as the nearest double,
 * which prints as the decimal. A longer one, which only a sum can be, is held as text.
 */
export type Decimal = number | string;

export const MAX_DECIMAL_DIGITS = 15;
const MAX_UNITS = 10 ** MAX_DECIMAL_DIGITS;

/** Rounds half away from zero, as Postgres does. Undefined if the result has too many digits. */
export function roundDecimal(value: number, scale: number): number | undefined {
  const scaled = Math.abs(value) * 10 ** scale;
  // As a double, 1.005 is a little less than that.
  const isNearHalf = Math.abs(scaled % 1 - 0.5) < 0.1;
  const units = Math.round(isNearHalf ? Number(scaled.toPrecision(MAX_DECIMAL_DIGITS)) : scaled);
  if (!(units < MAX_UNITS)) return undefined;
  return (value < 0 && units > 0 ? -units : units) / 10 ** scale;
}

export function addDecimals(a: Decimal, b: Decimal, scale: number): Decimal {
  if (typeof a === "number" && typeof b === "number") {
    const units = Math.round(a * 10 ** scale) + Math.round(b * 10 ** scale);
    if (Math.abs(units) < MAX_UNITS) return units / 10 ** scale;
  }
  return fromUnits(unitsOf(a, scale) + unitsOf(b, scale), scale);
}

/** The decimal times ten to the power of `scale`. */
export function unitsOf(value: Decimal | bigint, scale: number): bigint {
  if (typeof value === "bigint") return value * 10n ** BigInt(scale);
  if (typeof value === "number") return BigInt(Math.round(value * 10 ** scale));
  const [whole, fraction = ""] = value.split(".");
  return BigInt(whole + fraction.padEnd(scale, "0").slice(0, scale));
}

export function fromUnits(units: bigint, scale: number): Decimal {
  if (units > -MAX_UNITS && units < MAX_UNITS) return Number(units) / 10 ** scale;
  const digits = String(units);
  return scale === 0 ? digits : `${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

/** JSON in which no integer loses a digit. A long integer is one that is past 2^53, where doubles skip some. */

/** Looking for this first spares most texts a reviver, which makes parsing slow. */
const MAY_HOLD_LONG_INTEGER = /(?<![\d.])\d{16}/;
const INTEGER = /^(-?\d+)(?:\.0+)?$/;
/** `JSON.stringify` writes no exponent with a capital, so such a number can stand for a bigint. */
const BIGINT_MARK = "E0";
const MAY_HOLD_MARKED_BIGINT = /(?:^|[:,[])-?\d+E0(?:$|[,\]}])/;

type Revive = (digits: string) => unknown;

/** The digits of a JSON number, if it is a long integer. */
function longDigitsOf(value: unknown, source: string | undefined): string | undefined {
  return typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER
    ? INTEGER.exec(source ?? "")?.[1]
    : undefined;
}

/** As `JSON.parse`, but a long integer is what `revive` makes of its digits, by default a bigint. */
export function parseExactJson(json: string, revive: Revive = BigInt): unknown {
  if (!MAY_HOLD_LONG_INTEGER.test(json)) return JSON.parse(json);
  return JSON.parse(json, (_, value, context?: { source?: string }) => {
    const digits = longDigitsOf(value, context?.source);
    return digits === undefined ? value : revive(digits);
  });
}

/** A number that `JSON.stringify` writes with just those digits. */
export function rawJson(digits: string): unknown {
  return (JSON as unknown as { rawJSON(text: string): unknown }).rawJSON(digits);
}

/** As `JSON.stringify`, but a bigint is written as a number. */
export function toExactJson(value: unknown): string {
  return stringifyWith("", value);
}

/** For Tidemark's own records, from which `parseTypedJson` brings back each bigint as one, however small. */
export function toTypedJson(value: unknown): string {
  return stringifyWith(BIGINT_MARK, value);
}

export function parseTypedJson<Value>(json: string): Value {
  if (!mayHoldBigint(json)) return JSON.parse(json);
  return JSON.parse(
    json,
    (_, value, context?: { source?: string }) =>
      typeof value === "number" && context?.source?.endsWith(BIGINT_MARK)
        ? BigInt(context.source.slice(0, -BIGINT_MARK.length))
        : value,
  );
}

/** It is never false for a text in which `toTypedJson` has written a bigint. */
export function mayHoldBigint(json: string): boolean {
  return json.includes(BIGINT_MARK) && MAY_HOLD_MARKED_BIGINT.test(json);
}

function stringifyWith(suffix: string, value: unknown): string {
  // Some programs give bigints a `toJSON`, and the quick way would then turn them into text without failing.
  if (!("toJSON" in BigInt.prototype)) {
    try {
      return JSON.stringify(value);
    } catch {
      // Whatever is not about a bigint is thrown again below.
    }
  }
  return JSON.stringify(value, function (this: Record<string, unknown>, name, field) {
    const given = this[name];
    return typeof given === "bigint" ? rawJson(`${given}${suffix}`) : field;
  });
}

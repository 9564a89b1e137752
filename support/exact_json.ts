/** JSON in which no integer loses a digit. A long integer is one that is past 2^53, where doubles skip some. */

/** Looking for this first spares most texts a reviver, which makes parsing slow. */
const MAY_HOLD_LONG_INTEGER = /(?<![\d.])\d{16}|\.\d{15,}[eE]\+?\d/;
const NUMBER = /^(-?\d+)(?:\.(\d+))?(?:[eE]\+?(\d+))?$/;
/** `JSON.stringify` writes no exponent with a capital, so such a number can stand for a bigint. */
const BIGINT_MARK = "E0";
const MAY_HOLD_MARKED_BIGINT = /(?:^|[:,[])-?\d+E0(?:$|[,\]}])/;

type Revive = (digits: string) => unknown;

/** The digits of a number that is whole and has each of them written out, as 120, 120.0 and 1.20e2 do, and 1.2e2 does not. */
export function integerDigitsOf(number: string): string | undefined {
  const [, whole, fraction = "", exponent = "0"] = NUMBER.exec(number) ?? [];
  const places = Number(exponent);
  if (whole === undefined || places > fraction.length || /[1-9]/.test(fraction.slice(places))) return undefined;
  return (whole + fraction.slice(0, places)).replace(/^(-?)0+(?=\d)/, "$1");
}

/** As `JSON.parse`, but a long integer is what `revive` makes of its digits, by default a bigint. */
export function parseExactJson(json: string, revive: Revive = BigInt): unknown {
  if (!MAY_HOLD_LONG_INTEGER.test(json)) return JSON.parse(json);
  return JSON.parse(json, (_, value, context?: { source?: string }) => {
    const isLong = typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER;
    const digits = isLong ? integerDigitsOf(context?.source ?? "") : undefined;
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

import { UserError } from "../../support/errors.ts";
import { narrowed } from "../../support/integers.ts";
import { copyOf } from "../../support/text.ts";
import { type Scalar, scalarColumns, storable } from "../api/columns.ts";
import type { Having } from "../api/field_types.ts";
import { filterable, type FilterableAggregate, type Fold } from "./aggregates.ts";

const MIB = 1024 * 1024;
/** A row's accumulators travel in one record, which may have 32 MiB. */
const MAX_BYTES_A_ROW = 24 * MIB;
const BYTES_A_VALUE = 40;
/** This stands in for the values of a row that had too many. */
const TOO_MANY = false;

/**
 * The first `count` values of a set. A copy shares that set, so an open row is shown in constant time. Whichever of the two
 * adds a value first goes on with the set, and the other makes its own when it needs one.
 */
class Values {
  constructor(private set: Set<Scalar> = new Set(), public count = 0, public jsonBytes = 0) {}

  copy(): Values {
    return new Values(this.set, this.count, this.jsonBytes);
  }

  add(value: Scalar): void {
    if (this.set.size > this.count) this.set = new Set(this.all());
    if (this.set.has(value)) return;
    // A string that was cut from a longer one would keep that alive.
    this.set.add(typeof value === "string" ? copyOf(value) : value);
    this.count++;
    this.jsonBytes += jsonBytesOf(value);
  }

  all(): Iterable<Scalar> {
    return this.set.values().take(this.count);
  }

  toJSON(): Scalar[] {
    return [...this.all()];
  }
}

type Seen = Values | readonly Scalar[] | typeof TOO_MANY;

/**
 * How many different values a field has, exactly. Events without the field are left out. A row holds each of its values,
 * up to 24 MiB for all such columns together. Past that the column is null, and the row is reported as a dead letter.
 */
export function countDistinct<Field extends string>(
  field: Field,
): FilterableAggregate<Having<Field, Scalar>, number | null> {
  if (arguments.length > 1) {
    throw new UserError("Cannot count the values of several fields: make one of them with a map.");
  }
  return filterable({
    signature: `countDistinct(${field})`,
    fields: [field],
    grows: true,
    foldOver(input, growingCount) {
      scalarColumns(input, [field], "count the values of");
      return foldOf(MAX_BYTES_A_ROW / growingCount);
    },
  });
}

function foldOf(maxBytes: number): Fold<Seen> {
  const checked = (values: Values) => values.jsonBytes > maxBytes ? TOO_MANY : values;
  return {
    column: { type: "integer", isNullable: true },
    hidesState: true,
    create: () => [],
    add(seen, value) {
      if (value === null || seen === TOO_MANY) return seen;
      const values = valuesOf(seen);
      values.add(typeof value === "bigint" ? narrowed(value) : storable(value));
      return checked(values);
    },
    merge(a, b) {
      if (a === TOO_MANY || b === TOO_MANY) return TOO_MANY;
      if (countOf(a) === 0 && b instanceof Values) return b.copy();
      const values = valuesOf(a);
      for (const value of b instanceof Values ? b.all() : b) values.add(value);
      return checked(values);
    },
    result: (seen) => seen === TOO_MANY ? null : countOf(seen),
    failureIn: (seen) =>
      seen === TOO_MANY
        ? `its distinct values take over ${+(maxBytes / MIB).toFixed(
          1,
        )} MiB. Use approxDistinct, or group by the field and count those rows`
        : undefined,
    sizeBytes(seen) {
      if (seen === TOO_MANY) return 0;
      const jsonBytes = seen instanceof Values
        ? seen.jsonBytes
        : seen.reduce((sum: number, one) => sum + jsonBytesOf(one), 0);
      return BYTES_A_VALUE * countOf(seen) + jsonBytes;
    },
  };
}

function countOf(seen: Values | readonly Scalar[]): number {
  return seen instanceof Values ? seen.count : seen.length;
}

function valuesOf(seen: Values | readonly Scalar[]): Values {
  if (seen instanceof Values) return seen;
  const values = new Values();
  for (const value of seen) values.add(value);
  return values;
}

/** It is never too low. */
function jsonBytesOf(value: Scalar): number {
  if (typeof value === "string") return 3 + (/^[ !#-[\]-~]*$/.test(value) ? value.length : 6 * value.length);
  return typeof value === "number" && Number.isInteger(value) && value >= 0 && value < 1e9
    ? 10
    : 3 + String(value).length;
}

/** DDSketch (Masson, Rim and Lee, 2019): counts in buckets whose edges grow by a fixed ratio. Its form is stored. */
import { quote, UserError } from "../../support/errors.ts";
import { type Fold, type OverNumbers, overNumbers } from "./aggregates.ts";

const RELATIVE_ERROR = 0.01;
const LOG_RATIO = Math.log((1 + RELATIVE_ERROR) / (1 - RELATIVE_ERROR));
/** Puts the smallest double's bucket above 0, so that a bucket's number has the sign of its values. */
const BUCKET_OF_ONE = 40_000;
const BYTES_A_BUCKET = 30;

type Buckets = Record<number, number>;

/**
 * A quantile of a field: 0.5 is the median. It is within 1% of the value that SQL's `percentile_disc` gives. Events
 * without the field are left out, and it is null if all are.
 */
export function approxQuantile<Field extends string>(field: Field, quantile: number): OverNumbers<Field> {
  if (!(quantile >= 0 && quantile <= 1)) {
    throw new UserError(`Cannot take the quantile ${quote(quantile)} of ${field}: expected a number from 0 to 1.`);
  }
  const fold: Fold<Buckets> = {
    column: { type: "double", isNullable: true },
    hidesState: true,
    create: () => ({}),
    add(buckets, value) {
      if (value === null) return buckets;
      const bucket = bucketOf(Number(value));
      buckets[bucket] = (buckets[bucket] ?? 0) + 1;
      return buckets;
    },
    merge(a, b) {
      for (const bucket in b) a[bucket] = (a[bucket] ?? 0) + b[bucket];
      return a;
    },
    result(buckets) {
      let remaining = Math.ceil(quantile * Object.values(buckets).reduce((sum, count) => sum + count, 0));
      const found = Object.keys(buckets).map(Number).sort((a, b) => a - b)
        .find((bucket) => (remaining -= buckets[bucket]) <= 0);
      return found === undefined ? null : middleOf(found);
    },
    sizeBytes: (buckets) => BYTES_A_BUCKET * Object.keys(buckets).length,
  };
  return overNumbers(`${quantile} quantile`, field, () => fold);
}

function bucketOf(value: number): number {
  return value === 0 ? 0 : Math.sign(value) * (BUCKET_OF_ONE + Math.ceil(Math.log(Math.abs(value)) / LOG_RATIO));
}

/** The value that is equally far, in proportion, from both edges. */
function middleOf(bucket: number): number {
  const size = Math.exp((Math.abs(bucket) - BUCKET_OF_ONE) * LOG_RATIO + Math.log(1 - RELATIVE_ERROR));
  return bucket === 0 ? 0 : Math.sign(bucket) * Math.min(size, Number.MAX_VALUE);
}

type Numbers = Uint8Array | Int32Array | Float64Array;

/** Returns the array if it has that length, and otherwise a longer copy whose new places hold `filler`. */
export function withRoom<A extends Numbers>(array: A, length: number, filler = 0): A {
  if (length <= array.length) return array;
  const longer = new (array.constructor as new (length: number) => A)(Math.max(length, 2 * array.length, 8));
  longer.set(array);
  if (filler !== 0) longer.fill(filler, array.length);
  return longer;
}

/** Copies the items at those indexes, in that order. */
export function gather<A extends Numbers>(array: A, indexes: Int32Array): A {
  const items = new (array.constructor as new (length: number) => A)(indexes.length);
  for (let at = 0; at < indexes.length; at++) items[at] = array[indexes[at]];
  return items;
}

/** As `gather`, for a plain array. */
export function gatherItems<T>(array: readonly T[], indexes: Int32Array): T[] {
  const items = new Array<T>(indexes.length);
  for (let at = 0; at < indexes.length; at++) items[at] = array[indexes[at]];
  return items;
}

/** Lists the whole numbers of `[from, to)`. */
export function range(from: number, to: number): Int32Array {
  const numbers = new Int32Array(to - from);
  for (let at = 0; at < numbers.length; at++) numbers[at] = from + at;
  return numbers;
}

/** Lists the indexes below `count` for which `isWanted` holds. */
export function indexesWhere(count: number, isWanted: (index: number) => boolean): Int32Array {
  const indexes = new Int32Array(count);
  let found = 0;
  for (let index = 0; index < count; index++) if (isWanted(index)) indexes[found++] = index;
  return indexes.subarray(0, found);
}

/** Finds the first index below `count` for which `isPast` holds, or `count`. It must hold for all later ones too. */
export function firstIndexWhere(count: number, isPast: (index: number) => boolean): number {
  let low = 0;
  for (let high = count; low < high;) {
    const middle = low + high >> 1;
    if (isPast(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

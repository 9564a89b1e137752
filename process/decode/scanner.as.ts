/**
 * AssemblyScript, which `scripts/dev/build_wasm.ts` compiles to `scanner_wasm.ts`. It checks that some bytes are one JSON
 * object, finds the values of the wanted fields, and gives each different value a number. It makes no string.
 *
 * A zero is put after the event. That is wrong wherever it stands in JSON, so nothing here needs to look for the end.
 */

export const MAX_FIELDS: u32 = 64;
export const MAX_NAME_BYTES: u32 = 64;
export const MAX_INPUT_BYTES: u32 = 64 * 1024;
/**
 * For each field, 16 bytes: its quoted name's length, its handling, the length from which text is passed over, and the
 * field that last came after it.
 */
export const FIELDS: u32 = 1024;
export const NAMES: u32 = FIELDS + 16 * (MAX_FIELDS + 1);
/** For each field, 32 bytes: a kind, where the value begins and ends, its number or -1, and a double. */
export const CELLS: u32 = NAMES + MAX_NAME_BYTES * MAX_FIELDS;
export const INPUT: u32 = CELLS + 32 * MAX_FIELDS;

/** A hash table of places in `KEPT`. It starts small, to stay in the processor's cache. */
const SLOTS: u32 = INPUT + MAX_INPUT_BYTES + 64;
const MAX_SLOTS: u32 = 1 << 17;
/** For each value: its field and length, its number, and its bytes. */
const KEPT: u32 = SLOTS + 4 * MAX_SLOTS;
const KEPT_END: u32 = KEPT + (4 << 20);
const MAX_KEPT_VALUE_BYTES: u32 = 2048;
const MAX_PROBES: u32 = 16;
const MAX_NESTING: u32 = 16;

export const ABSENT: u32 = 0;
/** A string of ASCII with no escape. */
export const PLAIN_TEXT: u32 = 1;
export const NUMBER: u32 = 2;
export const TIME: u32 = 3;
export const OTHER: u32 = 4;
/** Plain text that nothing needs. */
export const PASSED_OVER: u32 = 5;

/** The bits of a field's handling. */
export const IS_TIME: u32 = 1;
export const GETS_NUMBERS: u32 = 2;

export const UNSURE: u32 = 0;
export const ONLY_WANTED_FIELDS: u32 = 1;
export const MORE_FIELDS: u32 = 2;
/** In place of a value's number. */
export const TABLE_IS_FULL: i32 = -2;

let slotCount: u32 = 1 << 13;
let valueCount: u32 = 0;
let keptTo: u32 = KEPT;
/** Of the value that was last passed. */
let kind: u32 = ABSENT;
let double: f64 = 0;

/** Returns whether there is now room for more than before. */
export function forgetValues(): bool {
  const grows = valueCount >= slotCount / 2 && slotCount < MAX_SLOTS;
  if (grows) slotCount *= 4;
  memory.fill(SLOTS, 0, 4 * slotCount);
  valueCount = 0;
  keptTo = KEPT;
  return grows;
}

export function scan(from: u32, to: u32, fieldCount: u32): u32 {
  const following = load<u8>(to);
  store<u8>(to, 0);
  const outcome = scanObject(from, to, fieldCount);
  store<u8>(to, following);
  return outcome;
}

function scanObject(at: u32, end: u32, fieldCount: u32): u32 {
  for (let field: u32 = 0; field < fieldCount; field++) store<u32>(32 * field, ABSENT, CELLS);
  let outcome = ONLY_WANTED_FIELDS;
  let previous = fieldCount;
  at = pastSpace(at);
  if (load<u8>(at) != 0x7b) return UNSURE;
  do {
    at = pastSpace(at + 1);
    // Fields mostly come in the order of the last event, and checking a guess is quicker than finding a name's end.
    let field = load<u32>(16 * previous, FIELDS + 12);
    if (field >= fieldCount || !isNamed(at, field)) {
      for (field = 0; field < fieldCount && !isNamed(at, field);) field++;
    }
    if (field < fieldCount) {
      store<u32>(16 * previous, field, FIELDS + 12);
      previous = field;
      at += load<u32>(16 * field, FIELDS);
    } else if (!(at = pastText(at)) || kind != PLAIN_TEXT) return UNSURE;
    at = pastSpace(at);
    if (load<u8>(at) != 0x3a) return UNSURE;
    const value = pastSpace(at + 1);
    if (field < fieldCount && load<u32>(16 * field, FIELDS + 4) & IS_TIME && (at = pastTime(value))) kind = TIME;
    else at = load<u8>(value) == 0x22 ? pastText(value) : pastValue(value, MAX_NESTING);
    if (!at) return UNSURE;
    if (field < fieldCount) note(field, value, at);
    else outcome = MORE_FIELDS;
    at = pastSpace(at);
  } while (load<u8>(at) == 0x2c);
  return load<u8>(at) == 0x7d && pastSpace(at + 1) == end ? outcome : UNSURE;
}

function isNamed(at: u32, field: u32): bool {
  return isSame(at, NAMES + MAX_NAME_BYTES * field, load<u32>(16 * field, FIELDS));
}

function note(field: u32, from: u32, to: u32): void {
  const cell = 32 * field;
  if (kind == PLAIN_TEXT && to - from - 2 >= load<u32>(16 * field, FIELDS + 8)) {
    return store<u32>(cell, PASSED_OVER, CELLS);
  }
  const getsNumber = load<u32>(16 * field, FIELDS + 4) & GETS_NUMBERS && kind != NUMBER && kind != TIME;
  store<u32>(cell, kind, CELLS);
  store<u32>(cell, from, CELLS + 4);
  store<u32>(cell, to, CELLS + 8);
  store<f64>(cell, double, CELLS + 16);
  store<i32>(cell, getsNumber ? numberOf(field, from, to - from) : -1, CELLS + 12);
}

function numberOf(field: u32, from: u32, lengthBytes: u32): i32 {
  if (lengthBytes > MAX_KEPT_VALUE_BYTES) return -1;
  const shape = field << 16 | lengthBytes;
  const hash = hashOf(from, lengthBytes, shape);
  for (let probe: u32 = 0; probe < MAX_PROBES; probe++) {
    const slot = 4 * (hash + probe & slotCount - 1);
    const kept = load<u32>(slot, SLOTS);
    if (kept == 0) {
      if (valueCount >= slotCount / 2 || keptTo + 8 + lengthBytes > KEPT_END) return TABLE_IS_FULL;
      store<u32>(slot, keptTo, SLOTS);
      store<u32>(keptTo, shape);
      store<u32>(keptTo, valueCount, 4);
      memory.copy(keptTo + 8, from, lengthBytes);
      keptTo += 8 + lengthBytes;
      return valueCount++;
    }
    if (load<u32>(kept) == shape && isSame(from, kept + 8, lengthBytes)) return load<i32>(kept, 4);
  }
  return -1;
}

function hashOf(at: u32, lengthBytes: u32, seed: u32): u32 {
  const odd: u64 = 0x9e3779b97f4a7c15;
  let a = seed as u64;
  let b = odd;
  for (; lengthBytes > 16; lengthBytes -= 16, at += 16) {
    a = rotl<u64>(a ^ load<u64>(at), 29) * odd;
    b = rotl<u64>(b ^ load<u64>(at, 8), 29) * odd;
  }
  const places = i8x16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
  const tail = v128.and(v128.load(at), i8x16.lt_s(places, i8x16.splat(lengthBytes as i8)));
  a = (a ^ i64x2.extract_lane(tail, 0)) * odd;
  b = (b ^ i64x2.extract_lane(tail, 1) ^ a >> 32) * odd;
  return ((a + b ^ b >> 32) * odd >> 32) as u32;
}

function isSame(a: u32, b: u32, lengthBytes: u32): bool {
  for (; lengthBytes > 16; lengthBytes -= 16, a += 16, b += 16) {
    if (v128.any_true(v128.xor(v128.load(a), v128.load(b)))) return false;
  }
  return (i8x16.bitmask(i8x16.ne(v128.load(a), v128.load(b))) & (1 << lengthBytes) - 1) == 0;
}

function pastSpace(at: u32): u32 {
  for (let byte = load<u8>(at); byte <= 0x20 && (byte == 0x20 || byte == 10 || byte == 13 || byte == 9);) {
    byte = load<u8>(++at);
  }
  return at;
}

/** Each function of this name gives 0 where the JSON is wrong. */
function pastValue(at: u32, levels: u32): u32 {
  const byte = load<u8>(at);
  if (byte == 0x22) return pastText(at);
  if (byte == 0x2d || isDigit(at)) return pastNumber(at);
  const word = load<u32>(at);
  if (byte == 0x7b || byte == 0x5b) at = levels > 0 ? pastNested(at, levels - 1) : 0;
  else if (word == 0x6c6c756e || word == 0x65757274) at += 4; // null, true
  else at = word == 0x736c6166 && load<u8>(at, 4) == 0x65 ? at + 5 : 0; // false
  kind = OTHER;
  return at;
}

function pastNested(at: u32, levels: u32): u32 {
  const closer = load<u8>(at) + 2;
  if (load<u8>(pastSpace(at + 1)) == closer) return pastSpace(at + 1) + 1;
  do {
    at = pastSpace(at + 1);
    if (closer == 0x7d) {
      at = pastText(at);
      if (!at || load<u8>(at = pastSpace(at)) != 0x3a) return 0;
      at = pastSpace(at + 1);
    }
    at = pastValue(at, levels);
    if (!at) return 0;
    at = pastSpace(at);
  } while (load<u8>(at) == 0x2c);
  return load<u8>(at) == closer ? at + 1 : 0;
}

function pastText(at: u32): u32 {
  if (load<u8>(at++) != 0x22) return 0;
  kind = PLAIN_TEXT;
  while (true) {
    const bytes = v128.load(at);
    const quotesAndEscapes = v128.or(i8x16.eq(bytes, i8x16.splat(0x22)), i8x16.eq(bytes, i8x16.splat(0x5c)));
    // As signed numbers, the bytes beyond ASCII are below a space too.
    const special = i8x16.bitmask(v128.or(quotesAndEscapes, i8x16.lt_s(bytes, i8x16.splat(0x20))));
    if (!special) {
      at += 16;
      continue;
    }
    at += ctz(special);
    const byte = load<u8>(at++);
    if (byte == 0x22) return at;
    if (byte < 0x20 || (byte == 0x5c && !(at = pastEscape(at)))) return 0;
    kind = OTHER;
  }
}

function pastEscape(at: u32): u32 {
  const byte = load<u8>(at++);
  if (byte == 0x22 || byte == 0x5c || byte == 0x2f) return at;
  if (byte == 0x62 || byte == 0x66 || byte == 0x6e || byte == 0x72 || byte == 0x74) return at; // b f n r t
  if (byte != 0x75) return 0;
  for (const end = at + 4; at < end; at++) if (!isDigit(at) && (u32(load<u8>(at)) | 0x20) - 0x61 > 5) return 0;
  return at;
}

/** Up to 15 digits and their power of ten are both exact as doubles, so one division rounds as `JSON.parse` does. */
function pastNumber(at: u32): u32 {
  const isNegative = load<u8>(at) == 0x2d;
  const whole = isNegative ? at + 1 : at;
  at = load<u8>(whole) == 0x30 ? whole + 1 : pastDigits(whole);
  const point = at;
  if (at && load<u8>(at) == 0x2e) at = pastDigits(at + 1);
  if (!at) return 0;
  kind = OTHER;
  if ((load<u8>(at) | 0x20) == 0x65) {
    return pastDigits(load<u8>(at, 1) == 0x2b || load<u8>(at, 1) == 0x2d ? at + 2 : at + 1);
  }
  if (at - whole > 15) return at;
  let digits: f64 = 0;
  let scale: f64 = isNegative ? -1 : 1;
  for (let digit = whole; digit < at; digit++) {
    if (digit != point) digits = 10 * digits + f64(load<u8>(digit) - 0x30);
    if (digit > point) scale *= 10;
  }
  double = digits / scale;
  kind = NUMBER;
  return at;
}

function pastDigits(at: u32): u32 {
  if (!isDigit(at)) return 0;
  while (isDigit(at)) at++;
  return at;
}

function isDigit(at: u32): bool {
  return (load<u8>(at) as u32) - 0x30 < 10;
}

function twoDigits(at: u32): i32 {
  return 10 * i32(load<u8>(at)) + load<u8>(at, 1) - 11 * 0x30;
}

/** Only the usual form: "2026-01-31T23:59:59", with any fraction, and with Z, an offset such as +01:00, or nothing. */
function pastTime(at: u32): u32 {
  if (load<u8>(at++) != 0x22) return 0;
  const lowest = i8x16(48, 48, 48, 48, 45, 48, 48, 45, 48, 48, 84, 48, 48, 58, 48, 48); // 0000-00-00T00:00
  const ranges = i8x16(9, 9, 9, 9, 0, 1, 9, 0, 3, 9, 0, 2, 9, 0, 5, 9);
  if (v128.any_true(i8x16.gt_u(i8x16.sub(v128.load(at), lowest), ranges))) return 0;
  if (load<u8>(at, 16) != 0x3a || !isDigit(at + 17) || !isDigit(at + 18)) return 0;
  const year = 100 * twoDigits(at) + twoDigits(at + 2), month = twoDigits(at + 5), day = twoDigits(at + 8);
  const hour = twoDigits(at + 11), second = twoDigits(at + 17);
  if (year < 1000 || year > 9899 || month < 1 || month > 12 || hour > 23 || second > 59) return 0;
  const days = daysBefore(year, month) + day - 1;
  if (day < 1 || (day > 28 && days >= daysBefore(year, month + 1))) return 0;

  let milliseconds = 1000 * (3600 * hour + 60 * twoDigits(at + 14) + second);
  at += 19;
  if (load<u8>(at) == 0x2e) {
    if (!isDigit(++at)) return 0;
    for (let scale = 100; isDigit(at); scale /= 10) milliseconds += scale * (load<u8>(at++) - 0x30);
  }
  const zone = load<u8>(at);
  if (zone == 0x2b || zone == 0x2d) {
    if (pastDigits(at + 1) != at + 3 || load<u8>(at, 3) != 0x3a || pastDigits(at + 4) != at + 6) return 0;
    if (twoDigits(at + 1) > 23 || twoDigits(at + 4) > 59) return 0;
    milliseconds += (zone == 0x2b ? -60_000 : 60_000) * (60 * twoDigits(at + 1) + twoDigits(at + 4));
    at += 6;
  } else if (zone == 0x5a) at++;
  double = 86_400_000 * f64(days) + milliseconds;
  return load<u8>(at) == 0x22 ? at + 1 : 0;
}

/** From the epoch. Years are counted from March, so that a leap day comes last. `month` may be 13. */
function daysBefore(year: i32, month: i32): i32 {
  const years = month > 2 ? year : year - 1;
  const months = month > 2 ? month - 3 : month + 9;
  return 365 * years + years / 4 - years / 100 + years / 400 + (153 * months + 2) / 5 - 719_468;
}

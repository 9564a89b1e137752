/**
 * AssemblyScript, which `scripts/dev/build_wasm.ts` compiles to `scanner_wasm.ts`. For each event of a batch it checks
 * that the bytes are one JSON object, and notes each field in a column of cells. A number or a time becomes a double.
 * Any other value gets a code, which stays the same while the value repeats. No string is made.
 *
 * A zero is put after each event. That is wrong wherever it stands in JSON, so nothing here needs to look for the end.
 */

export const MAX_FIELDS: u32 = 64;
export const MAX_NAME_BYTES: u32 = 64;
export const MAX_EVENTS: u32 = 4096;
export const MAX_INPUT_BYTES: u32 = 1 << 20;
/** Not a power of two, or all columns would compete for the same lines of the processor's cache. */
export const COLUMN_LENGTH: u32 = MAX_EVENTS + 48;
/** Past either of these, the values are to be forgotten before the next batch. */
const MAX_OLD_CODES: u32 = 100_000;
const MAX_OLD_BYTES: u32 = 3 << 20;
const MAX_CODES: u32 = MAX_OLD_CODES + MAX_FIELDS * MAX_EVENTS;

/**
 * For each field, 32 bytes: its quoted name's length, its handling, the length from which plain text is sure to pass
 * its schema, the field that last came after it, and how many of its values were new.
 */
export const FIELDS: u32 = 1024;
export const NAMES: u32 = FIELDS + 32 * (MAX_FIELDS + 2);
/** For each event: where it begins and ends. */
export const BOUNDS: u32 = NAMES + MAX_NAME_BYTES * MAX_FIELDS;
/** For each event, a byte. */
export const OUTCOMES: u32 = BOUNDS + 8 * MAX_EVENTS;
/** For each field a column, with a code or one of the negative cells below for each event. */
export const CELLS: u32 = OUTCOMES + MAX_EVENTS;
export const DOUBLES: u32 = CELLS + 4 * COLUMN_LENGTH * MAX_FIELDS;
export const INPUT: u32 = DOUBLES + 8 * COLUMN_LENGTH * MAX_FIELDS;
/** A hash table of codes. It starts small, to stay in the processor's cache. */
const SLOTS: u32 = INPUT + MAX_INPUT_BYTES + 64;
const MAX_SLOTS: u32 = 1 << 17;
/** For each code, 8 bytes: where its value is kept, and its shape: its length, and above that its kind and field. */
export const ENTRIES: u32 = SLOTS + 4 * MAX_SLOTS;
/** For each code, a byte. */
export const STATES: u32 = ENTRIES + 8 * MAX_CODES;
/** The bytes of plain text, without its quotes, and of numbers. */
export const ASCII: u32 = STATES + MAX_CODES;
/** The JSON of all other values. */
const JSON: u32 = ASCII + MAX_OLD_BYTES + MAX_INPUT_BYTES + 64;
const MAX_HASHED_BYTES: u32 = 2048;
const MAX_PROBES: u32 = 16;
const MAX_NESTING: u32 = 16;

/** The kinds of value. Plain text is a string of ASCII with no escape. */
const PLAIN_TEXT: u32 = 0;
const NUMBER_TEXT: u32 = 1;
const OTHER: u32 = 2;
const NUMBER: u32 = 3;
const TIME: u32 = 4;

const ABSENT_CELL: i32 = -1;
const NUMBER_CELL: i32 = -2;
const TIME_CELL: i32 = -3;
/** The code of null, which also stands in where nothing needs the value. */
const NO_CODE: i32 = 0;

/** The states of a code. One that is not hashed is used once. */
const CHECKED: u8 = 0;
const UNCHECKED: u8 = 1;
const UNCHECKED_SINGLE: u8 = 2;

/** The bits of a field's handling. With `NOTES_TIME` a time stays text, and has its double too. */
const IS_WANTED: u32 = 1;
const IS_HASHED: u32 = 2;
const TAKES_NUMBERS: u32 = 4;
const TAKES_TIME: u32 = 8;
const NOTES_TIME: u32 = 16;
const IS_IGNORED: u32 = 32;

const UNSURE: u8 = 0;
const ONLY_KNOWN_FIELDS: u8 = 1;
const MORE_FIELDS: u8 = 2;

let slotCount: u32 = 1 << 13;
let hashedCount: u32 = 0;
let codeCount: u32 = 0;
let asciiEnd: u32 = ASCII;
let jsonEnd: u32 = JSON;
/** Of the value that was last passed. */
let kind: u32 = OTHER;
let double: f64 = 0;

export function isFull(usedCodes: u32): bool {
  return usedCodes >= MAX_OLD_CODES || hashedCount >= slotCount / 2 || asciiEnd - ASCII >= MAX_OLD_BYTES ||
    jsonEnd - JSON >= MAX_OLD_BYTES;
}

/** Returns whether there is now room for more than before. */
export function forgetValues(): bool {
  const grows = hashedCount >= slotCount / 2 && slotCount < MAX_SLOTS;
  if (grows) slotCount *= 4;
  memory.fill(SLOTS, 0, 4 * slotCount);
  hashedCount = 0;
  asciiEnd = ASCII;
  jsonEnd = JSON;
  return grows;
}

export function asciiBytes(): u32 {
  return asciiEnd - ASCII;
}

/** New values get the codes from `usedCodes` on. Returns how many are used afterwards. */
export function scan(eventCount: u32, fieldCount: u32, usedCodes: u32): u32 {
  codeCount = usedCodes;
  for (let event: u32 = 0; event < eventCount; event++) {
    const to = load<u32>(8 * event, BOUNDS + 4);
    const following = load<u8>(to);
    store<u8>(to, 0);
    fillCells(event, fieldCount, ABSENT_CELL);
    const outcome = scanObject(load<u32>(8 * event, BOUNDS), to, event, fieldCount);
    if (outcome == UNSURE) fillCells(event, fieldCount, NO_CODE);
    store<u8>(event, outcome, OUTCOMES);
    store<u8>(to, following);
  }
  return codeCount;
}

function fillCells(event: u32, fieldCount: u32, cell: i32): void {
  for (let field: u32 = 0; field < fieldCount; field++) store<i32>(4 * (COLUMN_LENGTH * field + event), cell, CELLS);
}

function scanObject(at: u32, end: u32, event: u32, fieldCount: u32): u8 {
  let outcome = ONLY_KNOWN_FIELDS;
  let previous = fieldCount;
  at = pastSpace(at);
  if (load<u8>(at) != 0x7b) return UNSURE;
  do {
    at = pastSpace(at + 1);
    // Fields mostly come in the order of the last event, and checking a guess is quicker than finding a name's end.
    let field = load<u32>(32 * previous, FIELDS + 12);
    if (field >= fieldCount || !isNamed(at, field)) {
      for (field = 0; field < fieldCount && !isNamed(at, field);) field++;
    }
    let handling = IS_IGNORED;
    if (field < fieldCount) {
      store<u32>(32 * previous, field, FIELDS + 12);
      previous = field;
      at += load<u32>(32 * field, FIELDS);
      handling = load<u32>(32 * field, FIELDS + 4);
    } else if (!(at = pastText(at)) || kind != PLAIN_TEXT) return UNSURE;
    at = pastSpace(at);
    if (load<u8>(at) != 0x3a) return UNSURE;
    const value = pastSpace(at + 1);
    if (handling & (TAKES_TIME | NOTES_TIME) && (at = pastTime(value))) {
      kind = handling & TAKES_TIME ? TIME : PLAIN_TEXT;
    } else {
      double = NaN;
      at = load<u8>(value) == 0x22 ? pastText(value) : pastValue(value, MAX_NESTING);
    }
    // An event that repeats a name could take more codes than there are.
    if (!at || codeCount == MAX_CODES) return UNSURE;
    if (field < fieldCount) {
      store<i32>(4 * (COLUMN_LENGTH * field + event), cellOf(field, handling, value, at), CELLS);
      if (handling & TAKES_NUMBERS) store<f64>(8 * (COLUMN_LENGTH * field + event), double, DOUBLES);
    } else outcome = MORE_FIELDS;
    at = pastSpace(at);
  } while (load<u8>(at) == 0x2c);
  return load<u8>(at) == 0x7d && pastSpace(at + 1) == end ? outcome : UNSURE;
}

function isNamed(at: u32, field: u32): bool {
  return isSame(at, NAMES + MAX_NAME_BYTES * field, load<u32>(32 * field, FIELDS));
}

function cellOf(field: u32, handling: u32, from: u32, to: u32): i32 {
  if (handling & IS_IGNORED) return NO_CODE;
  if (kind == TIME) return TIME_CELL;
  if (kind == NUMBER) {
    if (handling & TAKES_NUMBERS) return NUMBER_CELL;
    kind = NUMBER_TEXT;
  }
  if (kind != PLAIN_TEXT) return codeOf(field, handling, from, to - from, false);
  const passes = to - from - 2 >= load<u32>(32 * field, FIELDS + 8);
  return passes && !(handling & IS_WANTED) ? NO_CODE : codeOf(field, handling, from + 1, to - from - 2, passes);
}

function codeOf(field: u32, handling: u32, from: u32, lengthBytes: u32, passes: bool): i32 {
  const shape = field << 26 | kind << 24 | lengthBytes;
  let state = UNCHECKED_SINGLE;
  if (handling & IS_HASHED && lengthBytes <= MAX_HASHED_BYTES) {
    const hash = hashOf(from, lengthBytes, shape);
    for (let probe: u32 = 0; probe < MAX_PROBES; probe++) {
      // A slot has some bits of the hash above its code, which spares most looks at other values.
      const at = 4 * (hash + probe & slotCount - 1);
      const slot = load<u32>(at, SLOTS);
      if (slot == 0) {
        if (hashedCount >= slotCount / 2) break;
        store<u32>(at, hash & 0xfff00000 | codeCount, SLOTS);
        hashedCount++;
        state = UNCHECKED;
        break;
      }
      const code = slot & 0xfffff;
      if ((slot ^ hash) >> 20 || load<u32>(8 * code, ENTRIES + 4) != shape) continue;
      if (isSame(from, load<u32>(8 * code, ENTRIES), lengthBytes)) return code;
    }
  }
  const keptAt = kind == OTHER ? jsonEnd : asciiEnd;
  for (let at: u32 = 0; at < lengthBytes; at += 16) v128.store(keptAt + at, v128.load(from + at));
  if (kind == OTHER) jsonEnd += lengthBytes;
  else asciiEnd += lengthBytes;
  store<u32>(8 * codeCount, keptAt, ENTRIES);
  store<u32>(8 * codeCount, shape, ENTRIES + 4);
  store<u8>(codeCount, passes ? CHECKED : state, STATES);
  store<u32>(32 * field, load<u32>(32 * field, FIELDS + 16) + 1, FIELDS + 16);
  return codeCount++;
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
  kind = NUMBER_TEXT;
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

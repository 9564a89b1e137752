/** The ways in which people, logs and spreadsheets write a time. Each is turned into ISO 8601, with its zone if it has one. */
export const DATE_ORDERS = ["dmy", "mdy", "ymd"] as const;
export type DateOrder = typeof DATE_ORDERS[number];

const MAX_CHARS = 100;
const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const MONTH_NAME =
  /^(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|nov(ember)?|dec(ember)?)$/;
const WEEKDAY = /^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? /;
const TIME_OF_DAY =
  /(?:^|[\st:]|, | at )(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:([ap])\.?m\.?)?(?: ?(z|utc|gmt)?(?: ?([+-])(\d\d?):?(\d\d)?)?(?: utc| \(.*\))?)(?= \d{4}$|$)/;
/** As epoch time, these digits would be in the 1970s. */
const COMPACT = /^(20\d\d)(\d\d)(\d\d)([0-2]\d)([0-5]\d)([0-5]\d)?$/;
const POWERSHELL_DATE = /^\/Date\((-?\d{1,15})(?:[+-]\d{4})?\)\/$/;
/** Spreadsheets count days from 1899-12-30. */
const SERIAL_OF_1970 = 25_569;
const SERIAL_OF_2100 = 73_051;

/** What a date of numbers alone means in each order in which it is a date at all. */
export type Readings = Partial<Record<DateOrder, string>>;

/** Undefined if it is none of these spellings. Whether the day exists in its month is left to the reader of ISO 8601. */
export function respelledTime(written: string, order?: DateOrder): string | Readings | undefined {
  if (written.length > MAX_CHARS) return undefined;
  const compact = COMPACT.exec(written);
  if (compact) return iso(compact[1], compact[2], compact[3], `${compact[4]}:${compact[5]}:${compact[6] ?? "00"}`);
  const epochMs = POWERSHELL_DATE.exec(written)?.[1];
  if (epochMs) return new Date(Number(epochMs)).toISOString();
  const text = written.replace(/\s+/g, " ").replace(/^ ?\[?|\]? ?$/g, "").toLowerCase().replace(WEEKDAY, "");
  const clock = TIME_OF_DAY.exec(text);
  const time = clock ? isoTimeOfDay(clock) : "00:00:00";
  const date = clock ? `${text.slice(0, clock.index)} ${text.slice(clock.index + clock[0].length)}` : text;
  const words = date.replace(/(?<=\d)(st|nd|rd|th)\b/, "").split(/[\s,./-]+/).filter(Boolean);
  if (!time || words.length !== 3) return undefined;

  const monthAt = words.findIndex((word) => MONTH_NAME.test(word));
  if (monthAt >= 0) {
    const [first, second] = words.toSpliced(monthAt, 1);
    const month = String(MONTHS.indexOf(words[monthAt].slice(0, 3)) + 1);
    return first.length === 4 ? iso(first, month, second, time) : iso(second, month, first, time);
  }
  const [a, b, c] = words;
  if (a.length === 4) return iso(a, b, c, time);
  // Hardly anyone who writes dots puts the month first.
  const isDayFirst = date.includes(".") && order !== "mdy";
  if (isDayFirst && c.length === 4) return iso(c, b, a, time);
  const readings = {
    dmy: iso(c, b, a, time),
    mdy: isDayFirst ? undefined : iso(c, a, b, time),
    ymd: iso(a, b, c, time),
  };
  return Object.values(readings).some(Boolean) ? readings : undefined;
}

/** A spreadsheet's cell that has lost its date format. As epoch seconds it would be in the first day of 1970. */
export function serialTime(days: number): string | undefined {
  if (!(days >= SERIAL_OF_1970 && days < SERIAL_OF_2100)) return undefined;
  return new Date(Math.round((days - SERIAL_OF_1970) * 86_400_000)).toISOString().slice(0, -1);
}

function isoTimeOfDay(
  [, hour, minute, second = "00", fraction, half, utc, sign, zoneHour, zoneMinute = "00"]: RegExpExecArray,
): string | undefined {
  if (half && (Number(hour) > 12)) return undefined;
  const hour24 = half ? Number(hour) % 12 + (half === "p" ? 12 : 0) : Number(hour);
  const zone = sign ? `${sign}${zoneHour.padStart(2, "0")}:${zoneMinute}` : utc ? "Z" : "";
  return `${String(hour24).padStart(2, "0")}:${minute}:${second}${fraction ? `.${fraction}` : ""}${zone}`;
}

/** Two digits are a year from 1969 to 2068, as in POSIX. */
function iso(year: string, month: string, day: string, time: string): string | undefined {
  if (!/^(\d\d){1,2} (0?[1-9]|1[0-2]) (0?[1-9]|[12]\d|3[01])$/.test(`${year} ${month} ${day}`)) return undefined;
  const century = year.length === 4 ? "" : Number(year) < 69 ? "20" : "19";
  return `${century}${year}-${month.padStart(2, "0")}-${day.padStart(2, "0")}T${time}`;
}

import { ByteList } from "./byte_list.ts";
import { formatTime, isTimeMs } from "./time.ts";

const DAY_MS = 86_400_000;
const QUOTE = 0x22;
const POINT = 0x2e;
const COLON = 0x3a;
const UTC = 0x5a;

/** The day of the last time that was written, with its text up to the T. */
const day = { startMs: NaN, text: new ByteList() };

/** Writes what `formatTime` gives, in quotes, with no string made. */
export function writeQuotedTime(out: ByteList, timeMs: number): void {
  if (!Number.isInteger(timeMs) || !isTimeMs(timeMs)) return out.writeText(`"${formatTime(timeMs)}"`);
  const startMs = Math.floor(timeMs / DAY_MS) * DAY_MS;
  if (startMs !== day.startMs) {
    day.startMs = startMs;
    day.text.clear();
    day.text.writeText(`"${formatTime(timeMs).split("T")[0]}T`);
  }
  const inDayMs = timeMs - startMs | 0;
  out.writeRange(day.text, 0, day.text.lengthBytes);
  out.writeDigits(inDayMs / 3_600_000 | 0, 2);
  out.writeByte(COLON);
  out.writeDigits((inDayMs / 60_000 | 0) % 60, 2);
  out.writeByte(COLON);
  out.writeDigits((inDayMs / 1000 | 0) % 60, 2);
  out.writeByte(POINT);
  out.writeDigits(inDayMs % 1000, 3);
  out.writeByte(UTC);
  out.writeByte(QUOTE);
}

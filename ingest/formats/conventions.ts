/** Reads one file's times and numbers. A value that can be read in only one way shows how the file writes the others. */
import { quote } from "../../support/errors.ts";
import { parseTimeMs } from "../../support/time.ts";
import { type DecimalMark, readingsOfNumber } from "./number_spellings.ts";
import { type DateOrder, respelledTime, serialTime } from "./time_spellings.ts";

const ZONELESS = /^\d{4}-?\d\d-?\d\d(?:[T ]\d\d(?::?\d\d){0,2}(?:[.,]\d+)?)?$/i;

/** What the user has said. */
export interface ConventionFlags {
  readonly timeZone?: string;
  readonly dateOrder?: DateOrder;
  readonly decimalMark?: DecimalMark;
}

/** A value that could mean two things, until a later one or a flag settles it. */
export class Ambiguity {
  constructor(readonly cause: string) {}
}

export class Conventions {
  #dateOrder: DateOrder | undefined;
  #decimalMark: DecimalMark | undefined;

  constructor(private readonly flags: ConventionFlags) {
    this.#dateOrder = flags.dateOrder;
    this.#decimalMark = flags.decimalMark;
  }

  /** Changes whenever something has been learnt. */
  get known(): string {
    return `${this.#dateOrder} ${this.#decimalMark}`;
  }

  /** A value that is no time comes back as it is, for the schema to reject. `delimiter` is a CSV file's. */
  time(value: unknown, delimiter: string | undefined): unknown {
    if (typeof value !== "string") return value;
    const number = /^\d+([.,]\d+)?$/.test(value) ? Number(value.replace(",", ".")) : undefined;
    const spelled = (delimiter && number !== undefined ? serialTime(number) : undefined) ??
      (parseTimeMs(value) !== undefined ? value : respelledTime(value) ?? number);
    if (typeof spelled !== "object") return typeof spelled === "string" ? this.#inZone(spelled) : spelled ?? value;

    const { dmy, mdy } = spelled;
    if (!this.#dateOrder && Boolean(dmy) !== Boolean(mdy)) this.#dateOrder = dmy ? "dmy" : "mdy";
    const chosen = this.#dateOrder ? spelled[this.#dateOrder] : dmy === mdy ? dmy ?? spelled.ymd : undefined;
    if (chosen || this.#dateOrder) return chosen ? this.#inZone(chosen) : value;
    return new Ambiguity(
      `${
        quote(value)
      } could have the day or the month first, and no other date shows which. Add --date-order dmy or mdy`,
    );
  }

  /** With semicolons a comma is most likely the decimal mark, and anywhere else a point. The other could be either. */
  number(value: unknown, delimiter: string | undefined): unknown {
    if (typeof value !== "string") return value;
    const readings = readingsOfNumber(value);
    const { point, comma } = readings;
    if (point === comma) return point ?? value;
    if (point === undefined || comma === undefined) {
      this.#decimalMark ??= point === undefined ? "comma" : "point";
      return (this.flags.decimalMark ? readings[this.flags.decimalMark] : point ?? comma) ?? value;
    }
    const usual = delimiter === ";" ? "comma" : "point";
    const mark = this.#decimalMark ?? (value.includes(usual === "comma" ? "," : ".") ? usual : undefined);
    return mark ? readings[mark] : new Ambiguity(
      `${
        quote(value)
      } could be ${point} or ${comma}, and no other number shows which. Add --decimal-mark point or comma`,
    );
  }

  /** A time that the clocks showed twice is the earlier, and one that they skipped is as if they had not changed yet. */
  #inZone(time: string): string {
    const { timeZone } = this.flags;
    const wallMs = timeZone && ZONELESS.test(time.trim()) && /\D/.test(time) ? parseTimeMs(time) : undefined;
    if (wallMs === undefined) return time;
    return Temporal.PlainDateTime.from(new Date(wallMs).toISOString().slice(0, -1)).toZonedDateTime(timeZone!)
      .toInstant().toString();
  }
}

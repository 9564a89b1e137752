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
  /** The first number that was read with the usual mark, before any showed it. */
  #guessed: string | undefined;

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
    const isPlain = value.includes("-") && parseTimeMs(value) !== undefined;
    const spelled = (delimiter && number !== undefined ? serialTime(number) : undefined) ??
      (isPlain
        ? value
        : respelledTime(value, this.flags.dateOrder) ?? (parseTimeMs(value) === undefined ? number : value));
    if (typeof spelled !== "object") return typeof spelled === "string" ? this.#inZone(spelled) : spelled ?? value;

    const { dmy, mdy, ymd } = spelled;
    if (!this.#dateOrder && ymd && (dmy ?? mdy) && /^\d\d-\d\d-\d\d\b/.test(value)) {
      return new Ambiguity(`${quote(value)} could have the year first or last. Add --date-order ymd, dmy or mdy`);
    }
    if (!this.#dateOrder && Boolean(dmy) !== Boolean(mdy)) this.#dateOrder = dmy ? "dmy" : "mdy";
    const chosen = this.#dateOrder ? spelled[this.#dateOrder] : dmy === mdy ? dmy ?? ymd : undefined;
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
    const usual = delimiter === ";" ? "comma" : "point";
    if (point === undefined || comma === undefined) {
      const shown = point === undefined ? "comma" : "point";
      if (!this.#decimalMark && this.#guessed && shown !== usual) {
        throw new Error(
          `${quote(value)} has a decimal ${shown}, and ${
            quote(this.#guessed)
          } was read with a ${usual}. Add --decimal-mark`,
        );
      }
      this.#decimalMark ??= shown;
      return (this.flags.decimalMark ? readings[this.flags.decimalMark] : point ?? comma) ?? value;
    }
    const mark = this.#decimalMark ?? (value.includes(usual === "comma" ? "," : ".") ? usual : undefined);
    if (mark) this.#guessed ??= value;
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

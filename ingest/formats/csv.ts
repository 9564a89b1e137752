/** CSV as people and spreadsheets save it. It is read line by line, so that a stray quote costs one row and not the rest. */
import { parse } from "csv-parse/sync";
import { MAX_EVENT_BYTES } from "../../process/decode/event.ts";
import { squashed } from "../../support/json.ts";
import type { LineReader, Parsed } from "./lines.ts";

const DELIMITERS = [",", ";", "\t", "|"];
const MAX_LINES_ABOVE_HEADER = 30;
const MAX_LINES_A_ROW = 100;
const MAX_COLUMNS = 1000;
const UNCLOSED = "it opens a quote that is never closed";

export interface CsvHeader {
  /** From 1. */
  readonly line: number;
  readonly text: string;
  readonly delimiter: string;
  readonly names: readonly string[];
  /** How many of the names are known fields. */
  readonly knownCount: number;
}

/** The line and delimiter that name the most known fields. Failing that, the first of the widest that has no number. */
export function findHeader(lines: readonly string[], isKnown: (name: string) => boolean): CsvHeader | undefined {
  const candidates = lines.slice(0, MAX_LINES_ABOVE_HEADER).flatMap((text, index) =>
    DELIMITERS.map((delimiter): CsvHeader => {
      const names = cellsOf(text, delimiter) ?? [];
      const knownCount = new Set(names.filter(isKnown).map(squashed)).size;
      return { line: index + 1, text, delimiter, names, knownCount };
    })
  ).filter(({ names }) => names.length <= MAX_COLUMNS);
  const widthOf = ({ names }: CsvHeader) => names.filter(Boolean).length;
  const hasNumber = ({ names }: CsvHeader) => names.some((name) => /^[-\d\s.,:]+$/.test(name));
  const isPlausible = (header: CsvHeader) =>
    header.knownCount > 0 ||
    (widthOf(header) > 1 && header.names.every((name) => name.length < 64) && !hasNumber(header));
  return candidates.filter(isPlausible)
    .sort((a, b) =>
      b.knownCount - a.knownCount || Number(hasNumber(a)) - Number(hasNumber(b)) ||
      (a.line === b.line || a.knownCount === 0 ? widthOf(b) - widthOf(a) : 0)
    )[0];
}

/** Gives each row's cells by the header's names. An empty cell is left out. */
export class CsvReader implements LineReader {
  /** The lines of a row whose quote is still open. */
  #held: { readonly text: string; readonly line: number }[] = [];
  #heldChars = 0;

  constructor(private readonly header: CsvHeader, private readonly needsWholeRows = false) {}

  get preamble(): string {
    return `${this.header.text}\n`;
  }

  read(text: string, line: number, emit: (line: number, parsed: Parsed) => void): void {
    if (line <= this.header.line) return;
    const isOdd = text.split('"').length % 2 === 0;
    if (this.#held.length === 0) {
      const cells = cellsOf(text, this.header.delimiter);
      if (cells) return this.#emitRow(cells, line, emit);
      if (!isOdd) return emit(line, UNCLOSED);
    }
    this.#held.push({ text, line });
    this.#heldChars += text.length;
    const isClosed = isOdd && this.#held.length > 1;
    const cells = isClosed && cellsOf(this.#held.map(({ text }) => text).join("\n"), this.header.delimiter, false);
    if (cells && cells.length === this.header.names.length) this.#emitRow(cells, this.#takeHeld()[0].line, emit);
    else if (isClosed || this.#held.length >= MAX_LINES_A_ROW || this.#heldChars > MAX_EVENT_BYTES) {
      this.#giveUpFirst(emit);
    }
  }

  end(emit: (line: number, parsed: Parsed) => void): void {
    while (this.#held.length > 0) this.#giveUpFirst(emit);
  }

  #giveUpFirst(emit: (line: number, parsed: Parsed) => void): void {
    const [first, ...rest] = this.#takeHeld();
    emit(first.line, UNCLOSED);
    for (const { text, line } of rest) this.read(text, line, emit);
  }

  #takeHeld(): { readonly text: string; readonly line: number }[] {
    this.#heldChars = 0;
    return this.#held.splice(0);
  }

  #emitRow(cells: readonly string[], line: number, emit: (line: number, parsed: Parsed) => void): void {
    const { names } = this.header;
    const width = cells.findLastIndex(Boolean) + 1;
    // A blank row, or the header again where files were joined.
    if (width === 0 || cells.every((cell, index) => cell === names[index])) return;
    if (width > names.length) {
      return emit(line, `it has ${width} cells, and the header ${names.length}: is a quote missing?`);
    }
    if (this.needsWholeRows && names.slice(cells.length).some(Boolean)) {
      return emit(line, `it has ${cells.length} cells, and the header ${names.length}`);
    }
    const entries = cells.map((cell, index) => [names[index], cell]).filter(([name, cell]) => name && cell);
    emit(line, Object.fromEntries(entries.reverse()));
  }
}

/** Undefined if a quote is left open or, unless relaxed, stands where none may. */
function cellsOf(text: string, delimiter: string, isRelaxed = true): string[] | undefined {
  if (!text.includes('"')) return text.split(delimiter).map((cell) => cell.trim());
  try {
    const options = { delimiter, record_delimiter: "\n", relax_quotes: isRelaxed, trim: delimiter !== "\t" };
    // A spreadsheet keeps the zeros of ="007".
    return (parse(text, options)[0] ?? []).map((cell) => cell.trim().replace(/^="(.*)"$/s, "$1"));
  } catch {
    return undefined;
  }
}

/** Turns the bytes of a source's events into a batch. It agrees with `readEvent` on every event. */
import { indexesWhere } from "../../support/arrays.ts";
import { parseTimeMs } from "../../support/time.ts";
import type { Row } from "../api/columns.ts";
import type { SourceNode } from "../api/graph.ts";
import { Batch } from "../columns/batch.ts";
import type { Dictionary } from "../columns/dictionary.ts";
import { valueBelow } from "../columns/paths.ts";
import { ABSENT, DictionaryVector, NumberVector, valueOf, type Vector } from "../columns/vector.ts";
import { MAX_AHEAD_OF_RECEIPT_MS, readSlowly, Rejection, scannerFor } from "./event.ts";
import type { EventList } from "./event_list.ts";
import { EventScanner, type ScannedBatch, type ScannedColumn } from "./event_scanner.ts";

/** Why events count nowhere, by their places among those that entered a task together. */
export type Rejections = Map<number, Rejection>;

const decoders = new WeakMap<SourceNode, Map<string | undefined, Decoder>>();

export class Decoder {
  readonly #scanner: EventScanner | undefined;

  private constructor(private readonly source: SourceNode, wantedFields: ReadonlySet<string> | undefined) {
    this.#scanner = scannerFor(source, { wantedFields });
  }

  /** A thread has one for each source and choice of fields, since it caches values. By default all fields are wanted. */
  static for(source: SourceNode, wantedFields?: ReadonlySet<string>): Decoder {
    const known = decoders.get(source) ?? new Map<string | undefined, Decoder>();
    const choice = wantedFields && JSON.stringify([...wantedFields]);
    const decoder = known.get(choice) ?? new Decoder(source, wantedFields);
    decoders.set(source, known.set(choice, decoder));
    return decoder;
  }

  /** The batch has the valid events. The others are added to `rejections`, unless they are there already. */
  decode(events: EventList, rejections: Rejections): Batch {
    const scanned = this.#scanner?.readAll(events);
    const batch = scanned ? this.#batchOf(scanned, events, rejections) : this.#batchBySchema(events, rejections);
    return rejections.size === 0 ? batch : batch.select(indexesWhere(batch.length, (event) => !rejections.has(event)));
  }

  #batchBySchema(events: EventList, rejections: Rejections): Batch {
    const rows = Array.from({ length: events.length }, (_, event) => this.#readSlowly(events, event, rejections) ?? {});
    return Batch.ofRows(rows, Float64Array.from(rows, (row) => row[this.source.timeField] as number));
  }

  /** The events that the scanner is unsure of go to zod, and then take their places in its columns. */
  #batchOf(scanned: ScannedBatch, events: EventList, rejections: Rejections): Batch {
    const { dictionary, isUnsure } = scanned;
    const columns = this.source.timeOrigin ? this.#withTimes(scanned) : scanned.columns;
    const times = columns.get(this.source.timeField) as Extract<ScannedColumn, { numbers: unknown }>;
    this.#settleTimes(times.numbers, times.others, events.receiptsMs, isUnsure);
    let wholeRows: Row[] | undefined;
    for (let event = isUnsure.indexOf(1); event >= 0; event = isUnsure.indexOf(1, event + 1)) {
      const row = this.#readSlowly(events, event, rejections);
      if (!row) continue;
      (wholeRows ??= new Array(events.length))[event] = row;
      for (const [name, column] of columns) put(column, dictionary, event, name in row ? row[name] : ABSENT);
    }
    const vectors = new Map<string, Vector>();
    for (const [name, column] of columns) {
      vectors.set(
        name,
        "codes" in column
          ? new DictionaryVector(column.codes, dictionary, column.repeats)
          : new NumberVector(column.numbers, column.others),
      );
    }
    return Batch.ofVectors(vectors, times.numbers, wholeRows);
  }

  /** Adds a column for a time that is no field of the event itself. */
  #withTimes({ columns, dictionary, isUnsure }: ScannedBatch): ScannedBatch["columns"] {
    const { timeField, timeOrigin, isTimeParsed } = this.source;
    const numbers = new Float64Array(isUnsure.length).fill(NaN);
    const others = new Array<unknown>(numbers.length);
    const roots = Array.isArray(timeOrigin) ? columns.get(timeOrigin[0]) : undefined;
    for (let event = 0; roots && "codes" in roots && event < numbers.length; event++) {
      if (isUnsure[event]) continue;
      others[event] = valueBelow(dictionary.valueOf(roots.codes[event]), timeOrigin as string[], 1);
      if (isTimeParsed && typeof others[event] === "number") numbers[event] = others[event] as number;
    }
    return new Map([...columns, [timeField, { numbers, others }]]);
  }

  #settleTimes(timesMs: Float64Array, others: unknown[] | undefined, receiptsMs: Float64Array, isUnsure: Uint8Array) {
    for (let event = 0; event < timesMs.length; event++) {
      if (others && Number.isNaN(timesMs[event]) && !isUnsure[event]) {
        const given = valueOf(others[event]);
        timesMs[event] = given === null
          ? receiptsMs[event]
          : this.source.isTimeParsed
          ? NaN
          : parseTimeMs(given) ?? NaN;
      }
      if (Number.isNaN(timesMs[event]) || timesMs[event] > receiptsMs[event] + MAX_AHEAD_OF_RECEIPT_MS) {
        isUnsure[event] = 1;
      }
    }
  }

  #readSlowly(events: EventList, event: number, rejections: Rejections): Row | undefined {
    if (rejections.has(event)) return undefined;
    const row = readSlowly(this.source, events.bytesOf(event), events.receiptOf(event));
    if (!(row instanceof Rejection)) return row;
    rejections.set(event, row);
  }
}

function put(column: ScannedColumn, dictionary: Dictionary, event: number, field: unknown): void {
  if ("codes" in column) column.codes[event] = dictionary.add(field);
  else {
    column.numbers[event] = typeof field === "number" ? field : NaN;
    if (Number.isNaN(column.numbers[event])) (column.others ??= new Array(column.numbers.length))[event] = field;
  }
}

import { type Log, readRange, type RecordCursor, recordsOf, type Topic } from "../../log/mod.ts";
import { toBytes, toText } from "../../support/text.ts";
import { type Origin, readDeadLetter } from "../formats/dead_letter.ts";

const RESENT_KEY = /^tidemark-resent-1 (\S+) (\d+) (\d+)(?: (\d+))?$/;

/** The key of a record that was resent, which says which record of the source topic it is a copy of. */
export function resentKey(origin: Origin): Uint8Array | undefined {
  if (origin.stage !== "process") return undefined;
  const { topic_id, partition, offset, element } = origin;
  return toBytes(["tidemark-resent-1", topic_id, partition, offset, element ?? []].flat().join(" "));
}

/**
 * The records of a source topic that one pipeline has made dead letters of. Such a record stays in the topic, and
 * resending adds a copy, so a replay must count only one of the two, whichever of the commands is run first.
 */
export class DeadRecords {
  /** By partition, a bit for each offset. */
  readonly #bits: Map<number, number>[] = [];
  /** The places of events in envelopes. */
  readonly #elements = new Set<string>();
  #readTo = 0;

  constructor(
    private readonly pipeline: string,
    private readonly topic: Topic,
    private readonly deadTopic: string,
    /** By partition, where the replay begins. */
    private readonly startOffsets: readonly number[],
  ) {}

  /** Reads the letters that have been written since the last call, resent or not. */
  async catchUp(log: Log, signal: AbortSignal): Promise<void> {
    const at = { topic: this.deadTopic, partition: 0 };
    const start = Math.max(this.#readTo, await log.offsetOf(at, "start"));
    this.#readTo = await log.offsetOf(at, "end");
    for await (const { batches, fromOffset } of readRange(log, at, start, this.#readTo, signal)) {
      for (const record of recordsOf(batches, fromOffset)) {
        const origin = readDeadLetter(record.value() ?? new Uint8Array())?.origin;
        if (origin?.stage !== "process" || origin.pipeline !== this.pipeline || origin.topic_id !== this.topic.id) {
          continue;
        }
        if (origin.element !== undefined) {
          this.#elements.add(`${origin.partition} ${origin.offset} ${origin.element}`);
          continue;
        }
        const [words, word] = [this.#bits[origin.partition] ??= new Map(), Math.floor(origin.offset / 32)];
        words.set(word, (words.get(word) ?? 0) | 1 << origin.offset % 32);
      }
    }
  }

  has(partition: number, offset: number, element?: number): boolean {
    if (element !== undefined && this.#elements.has(`${partition} ${offset} ${element}`)) return true;
    return ((this.#bits[partition]?.get(Math.floor(offset / 32)) ?? 0) & 1 << offset % 32) !== 0;
  }

  /** Whether the record is a copy of one that the replay reads and does not know for dead, as its letter has expired. */
  isNeedlessCopy(record: RecordCursor): boolean {
    const key = record.key();
    const copied = key && RESENT_KEY.exec(toText(key));
    if (!copied || copied[1] !== this.topic.id) return false;
    const [partition, offset] = [Number(copied[2]), Number(copied[3])];
    return offset >= this.startOffsets[partition] &&
      !this.has(partition, offset, copied[4] ? Number(copied[4]) : undefined);
  }
}

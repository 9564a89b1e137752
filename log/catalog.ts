import { TransientError } from "../support/errors.ts";
import type { Log } from "./log.ts";
import { decodeMessage, encodeMessages, type Message } from "./messages.ts";
import { readRange } from "./partition_reader.ts";
import { recordsOf } from "./records/cursor.ts";

type Entry = readonly [name: string, value: unknown];

/** Facts that all processes must agree on for good. The first value written under a name stands. */
export class Catalog {
  readonly #values = new Map<string, unknown>();
  #readTo = 0;

  private constructor(private readonly log: Log, readonly topic: string, private readonly signal: AbortSignal) {}

  static async open(log: Log, topic: string, signal: AbortSignal): Promise<Catalog> {
    await log.ensureTopic({ name: topic, kind: "internal", partitions: 1 });
    const catalog = new Catalog(log, topic, signal);
    await catalog.read();
    return catalog;
  }

  /** For a reader that must create nothing. */
  static async find(log: Log, topic: string, signal: AbortSignal): Promise<Catalog | undefined> {
    if (!await log.describeTopic(topic)) return undefined;
    const catalog = new Catalog(log, topic, signal);
    await catalog.read();
    return catalog;
  }

  /** This and `has` are as of the last reading. */
  get<T>(name: string): T | undefined {
    return this.#values.get(name) as T | undefined;
  }

  has(name: string): boolean {
    return this.#values.has(name);
  }

  /** Returns the value that stands, which is `proposed` only if nobody came first. */
  async pin<T>(name: string, proposed: T): Promise<T> {
    return (await this.pinAll([[name, proposed]]))[0];
  }

  async pinAll<T>(proposals: readonly (readonly [name: string, proposed: T])[], format?: number): Promise<T[]> {
    const unknown = () => proposals.filter(([name]) => !this.#values.has(name));
    if (unknown().length > 0) {
      await this.log.append({
        topic: this.topic,
        partition: 0,
        records: encodeMessages(format ? { format } : {}, unknown()),
      });
      await this.read();
      if (unknown().length > 0) throw new TransientError(`Cannot read back what was written to ${this.topic}`);
    }
    return proposals.map(([name]) => this.#values.get(name) as T);
  }

  /** Takes in what other processes have written. */
  async read(): Promise<void> {
    const at = { topic: this.topic, partition: 0 };
    const end = await this.log.offsetOf(at, "end");
    if (end === this.#readTo) return;
    const start = await this.log.offsetOf(at, "start");
    for await (const chunk of readRange(this.log, at, start, end, this.signal)) {
      for (const record of recordsOf(chunk.batches, chunk.fromOffset)) {
        for (const [name, value] of decodeMessage<Message<object, Entry>>(this.topic, record).entries) {
          if (!this.#values.has(name)) this.#values.set(name, value);
        }
      }
    }
    this.#readTo = end;
  }
}

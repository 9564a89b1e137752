import { Buffer } from "node:buffer";
import { TransientError, UserError } from "../../support/errors.ts";
import { counted } from "../../support/text.ts";
import type { ExportedLog, ExportedTopic } from "../exported_log.ts";
import { nameOf, partitionsOf, type TopicPartition } from "../log.ts";
import { readRange } from "../partition_reader.ts";
import { copiedBatches } from "../records/copied_batches.ts";
import { recordsOf } from "../records/cursor.ts";
import { Cluster, DEADLINE_MS, type KafkaOptions } from "./cluster.ts";
import { KafkaLog } from "./kafka_log.ts";
import { type Move, MOVE_TOPIC, type MovedTopic, readMove, writeMoveNotes } from "./move_notes.ts";
import { inKafka } from "./moved_log.ts";
import { Producer } from "./producer.ts";
import { alterTopic } from "./topic_settings.ts";
import { ensureTopic } from "./topics.ts";

/** While records are copied, a topic lets them keep their times of receipt. */
const COPYING = { "message.timestamp.type": "CreateTime" };
const AFTERWARDS = { "message.timestamp.type": "LogAppendTime" };
/** Kafka 4 refuses a time that is over an hour ahead, as one from a wrong clock may be. Older ones lack the setting. */
const ANY_TIME = { "message.timestamp.after.max.ms": String(Number.MAX_SAFE_INTEGER) };

export interface MoveListener {
  /** Counts records, whether they were copied now or by an earlier run. */
  onProgress(doneCount: number, totalCount: number): void;
}

/** Copies a log onto a Kafka cluster, record for record. Nothing can use the copy before the last note says that it is whole. */
export class LogMover implements AsyncDisposable {
  readonly #kafka: KafkaLog;
  readonly #cluster: Cluster;
  #doneCount = 0;

  constructor(
    private readonly from: ExportedLog,
    options: KafkaOptions,
    private readonly signal: AbortSignal,
    private readonly listener: MoveListener,
  ) {
    this.#kafka = new KafkaLog(options);
    this.#cluster = new Cluster(options);
  }

  get description(): string {
    return this.#kafka.description;
  }

  get recordCount(): number {
    return this.from.topics.flatMap(({ ranges }) => ranges).reduce((sum, { start, end }) => sum + end - start, 0);
  }

  /** It can be called again after any failure. */
  async move(): Promise<"moved" | "moved before"> {
    const kafka = this.#kafka;
    const earlier = await readMove(kafka, this.signal);
    await this.#checkTarget(earlier);
    if (earlier?.isFinished) return "moved before";

    await kafka.ensureTopic({ name: MOVE_TOPIC, kind: "internal", partitions: 1 });
    const moved = new Map<string, MovedTopic>();
    for (const topic of this.from.topics) {
      moved.set(topic.name, await this.#copy(topic, earlier?.topics.get(topic.name)));
    }
    for (const { reader, ...position } of this.from.positions) {
      await kafka.publishPosition(reader, inKafka(position, moved));
    }
    for (const topic of this.from.topics) {
      await this.#alter(topic.name, AFTERWARDS);
      for (const at of partitionsOf(topic)) {
        const end = await kafka.offsetOf(at, "end") + moved.get(topic.name)!.shifts[at.partition];
        if (end !== topic.ranges[at.partition].end) throw new TransientError(`Something else wrote to ${nameOf(at)}`);
      }
    }
    await writeMoveNotes(kafka, [...moved].map(([name, topic]) => ["topic", name, topic] as const));
    await writeMoveNotes(kafka, [["finished"]]);
    return "moved";
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#cluster.close();
    await this.#kafka.close();
  }

  /** The cluster must have nothing under the log's names, but for what an earlier run has copied. */
  async #checkTarget(earlier: Move | undefined): Promise<void> {
    const refuse = (cause: string) =>
      new UserError(`Cannot move ${this.from.description} to ${this.description}: ${cause}`);
    const startAfresh = `delete the topics that were moved, and ${MOVE_TOPIC}, and run \`migrate\` again.`;
    for (const { name, id, kind, ranges } of this.from.topics) {
      const moved = earlier?.topics.get(name);
      if (moved && moved.id !== id) throw refuse(`another log has been moved there. To move this one, ${startAfresh}`);
      if (earlier?.isFinished) {
        const addedCount = ranges.reduce((sum, { end }, partition) => sum + end - (moved?.ends?.[partition] ?? 0), 0);
        if (addedCount === 0 || kind !== "source") continue;
        throw refuse(
          `it was moved before, and has since taken ${counted(addedCount, "event")} into ${name} that Kafka lacks. ` +
            `If nothing has run on Kafka yet, ${startAfresh} Otherwise send those events again.`,
        );
      }
      const found = await this.#kafka.describeTopic(name);
      if (!found || found.id === moved?.kafkaId) continue;
      const ends = await Promise.all(partitionsOf(found).map((at) => this.#kafka.offsetOf(at, "end")));
      if (ends.some((end) => end > 0)) {
        throw refuse(
          `it has a topic ${name} with records of its own. Nothing was changed. Delete that topic, or use another cluster.`,
        );
      }
    }
  }

  async #copy(topic: ExportedTopic, earlier: MovedTopic | undefined): Promise<MovedTopic> {
    const { name, id, kind, partitions, ranges } = topic;
    const kafka = this.#kafka;
    const { id: kafkaId } = await ensureTopic(this.#cluster, { name, kind, partitions }, COPYING);
    await this.#alter(name, COPYING);
    await alterTopic(this.#cluster, name, ANY_TIME);
    const shifts: number[] = [];
    for (const at of partitionsOf(topic)) {
      const end = await kafka.offsetOf(at, "end");
      const shift = earlier?.kafkaId === kafkaId ? earlier.shifts[at.partition] : undefined;
      const isSound = shift !== undefined && await this.#holdsCopies(at, end, shift, ranges[at.partition]);
      if (!isSound && end > 0 && kind !== "internal") {
        throw new UserError(
          `Cannot go on with the move: ${
            nameOf(at)
          } in ${this.description} has records that the embedded log does not ` +
            "have at those places. Stop whatever else writes to that topic, keep what you need of it, delete it, and run `migrate` again.",
        );
      }
      // Kafka's offsets cannot go back, so a partition begins again after what it has.
      if (!isSound && end > 0) await kafka.trim(at, end);
      shifts.push(isSound ? shift : ranges[at.partition].start - end);
    }
    await writeMoveNotes(kafka, [["topic", name, { id, kafkaId, shifts }]]);
    for (const at of partitionsOf(topic)) await this.#copyRest(at, shifts[at.partition], ranges[at.partition].start);
    return { id, kafkaId, shifts, ends: ranges.map(({ end }) => end) };
  }

  /** The log may have run on since an earlier run, and a request of that run may have been stored twice or late. */
  async #holdsCopies(
    at: TopicPartition,
    end: number,
    shift: number,
    range: ExportedTopic["ranges"][0],
  ): Promise<boolean> {
    const start = range.start - shift;
    if (start < await this.#kafka.offsetOf(at, "start") || start > end || end + shift > range.end) return false;
    const originals = this.from.records(at.topic, at.partition, range.start);
    for await (const chunk of readRange(this.#kafka, at, start, end, this.signal)) {
      for (const copy of recordsOf(chunk.batches, chunk.fromOffset)) {
        const original = originals.next().value!;
        const isSame = copy.offset + shift === original.offset && copy.timestampMs === original.timestampMs &&
          Buffer.compare(copy.fields(), original.fields()) === 0;
        if (!isSame) return false;
      }
      this.listener.onProgress(this.#doneCount + chunk.nextOffset - start, this.recordCount);
    }
    return true;
  }

  async #copyRest(at: TopicPartition, shift: number, start: number): Promise<void> {
    let offset = await this.#kafka.offsetOf(at, "end");
    this.#doneCount += offset + shift - start;
    let producer: Producer | undefined;
    for (const draft of copiedBatches(this.from.records(at.topic, at.partition, offset + shift))) {
      this.signal.throwIfAborted();
      producer ??= await Producer.withoutTransactions(this.#cluster, DEADLINE_MS);
      const [landing] = await producer.produce([{ ...at, records: [], drafts: [draft] }], DEADLINE_MS);
      if (landing?.offset !== offset) throw new TransientError(`Something else wrote to ${nameOf(at)}`);
      if (landing.timeMs !== -1) throw new TransientError(`${nameOf(at)} did not keep the records' times`);
      offset += draft.recordCount;
      this.listener.onProgress(this.#doneCount += draft.recordCount, this.recordCount);
    }
  }

  async #alter(name: string, settings: Record<string, string>): Promise<void> {
    const refusal = await alterTopic(this.#cluster, name, settings);
    if (!refusal) return;
    throw new UserError(
      `Cannot set message.timestamp.type on ${name} (${refusal}). The move needs the right to alter topics.`,
    );
  }
}

import { Changelog, type Log, type NewRecord, readRange, recordsOf, type Write } from "../../log/mod.ts";
import { rawJson } from "../../support/exact_json.ts";
import type { Runtime } from "../../support/retry.ts";
import { toBytes, toText } from "../../support/text.ts";
import { withValueBelow } from "../columns/paths.ts";
import { parseObject, readEvent, Rejection } from "../decode/event.ts";
import { jsonOf, type Unframer } from "../decode/framing.ts";
import { type DeadLetter, originalOf, readDeadLetter } from "../formats/dead_letter.ts";
import { requestIdOf, stampHeader } from "../formats/request_stamp.ts";
import type { SourcePlan } from "../plan/plan.ts";
import { resentKey } from "./dead_records.ts";

const NO_STATE = { state: {} };

interface OffsetRange {
  readonly start: number;
  readonly end: number;
}

/** The dead letters of one source that have not been resent. */
export class DeadLetters {
  /** Holds how far resending has got in the dead-letter topic. */
  readonly #bookmarkTopic: string;
  readonly #bookmark: Changelog;

  constructor(private readonly log: Log, private readonly source: SourcePlan, private readonly runtime: Runtime) {
    this.#bookmarkTopic = `tidemark-resent-${source.inputTopic}`;
    this.#bookmark = new Changelog(log, { topic: this.#bookmarkTopic, partition: 0 });
  }

  /** Oldest first. */
  async *list(): AsyncGenerator<DeadLetter> {
    for await (const { letters } of this.pages(await this.unsentRange())) yield* letters;
  }

  /**
   * Returns to the source topic the letters that the schema accepts now, and moves the others to the end of the queue.
   * Both happen in one transaction with the bookmark, so no crash resends a letter twice.
   */
  async resend(unframer: Unframer): Promise<{ resent: number; kept: number }> {
    const { log, source, runtime: { clock } } = this;
    await log.ensureTopic({ name: this.#bookmarkTopic, kind: "internal", partitions: 1 });
    const writer = await log.fence(this.#bookmarkTopic);
    const totals = { resent: 0, kept: 0 };
    const { topicId, ...range } = await this.unsentRange();
    for await (const { letters, readTo } of this.pages(range)) {
      const revived: NewRecord[] = [];
      const kept: NewRecord[] = [];
      for (const letter of letters) {
        const record = await this.#revive(letter, unframer);
        if (record) revived.push(record);
        else kept.push({ value: toBytes(JSON.stringify(letter)) });
      }
      const place = { topic: source.deadTopic, topicId, offset: readTo };
      const bookmark = await this.#bookmark.prepare(NO_STATE, place, clock.monotonicMs());
      const writes: Write[] = [
        { topic: source.inputTopic, partition: 0, records: revived },
        { topic: source.deadTopic, partition: 0, records: kept },
        bookmark.write,
      ];
      await writer.commit(writes.filter(({ records }) => records.length > 0));
      if (bookmark.obsoleteBefore) await log.trim(bookmark.write, bookmark.obsoleteBefore);
      totals.resent += revived.length;
      totals.kept += kept.length;
    }
    return totals;
  }

  async unsentRange(): Promise<OffsetRange & { readonly topicId: string }> {
    const { log, source, runtime: { signal } } = this;
    const topic = await log.describeTopic(source.deadTopic);
    if (!topic) return { start: 0, end: 0, topicId: "" };
    const at = { topic: topic.name, partition: 0 };
    const hasBookmark = await log.describeTopic(this.#bookmarkTopic) !== undefined;
    const bookmark = hasBookmark ? (await this.#bookmark.restore(() => NO_STATE, signal)).input : undefined;
    const start = Math.max(await log.offsetOf(at, "start"), bookmark?.topicId === topic.id ? bookmark.offset : 0);
    return { start, end: await log.offsetOf(at, "stable"), topicId: topic.id };
  }

  async *pages({ start, end }: OffsetRange): AsyncGenerator<{ letters: DeadLetter[]; readTo: number }> {
    for await (
      const chunk of readRange(
        this.log,
        { topic: this.source.deadTopic, partition: 0 },
        start,
        end,
        this.runtime.signal,
      )
    ) {
      const letters = recordsOf(chunk.batches, chunk.fromOffset)
        .flatMap((record) =>
          [readDeadLetter(record.value() ?? new Uint8Array())].filter((letter) => letter !== undefined)
        )
        .toArray();
      yield { letters, readTo: chunk.nextOffset };
    }
  }

  async #revive(letter: DeadLetter, unframer: Unframer): Promise<NewRecord | undefined> {
    const { node } = this.source;
    const { origin } = letter;
    const original = originalOf(letter);
    if (origin.stage === "sink" || origin.stage === "step") return;
    const json = await jsonOf(original, unframer, this.runtime.signal);
    if (json instanceof Rejection || readEvent(node, json, this.runtime.clock.nowMs()) instanceof Rejection) return;
    // An event with no time of its own keeps that of its first receipt.
    const timePath = node.timeOrigin ?? [node.timeField];
    const value = timePath !== "receipt" && readEvent(node, json, undefined) instanceof Rejection
      ? toBytes(JSON.stringify(withValueBelow(parseObject(json, rawJson), timePath, letter.received_at)))
      : original;
    // One event has two letters if its request was sent twice, or two pipelines read it. Equal stamps count once.
    const place = origin.stage === "process"
      ? [origin.topic_id, origin.partition, origin.offset, origin.element ?? []].flat()
      : origin.request && [origin.request, origin.line];
    return {
      key: resentKey(origin),
      value,
      header: place ? stampHeader(await requestIdOf(`${place} ${toText(original)}`), 0) : undefined,
    };
  }
}

import {
  type Chunk,
  type RecordBatch,
  RecordCursor,
  recordsOf,
  stateCell,
  type StatePart,
  type Write,
} from "../../log/mod.ts";
import type { Measures } from "../../support/meter.ts";
import { deadLetter } from "../contract/dead_letter.ts";
import { readEvent, Rejection } from "../contract/event.ts";
import { isFramed, jsonOf } from "../contract/framing.ts";
import type { SourcePlan } from "../contract/plan.ts";
import { type Counts, NO_TIME, type Progress } from "../contract/progress.ts";
import type { Resources } from "../contract/resources.ts";
import type { Topology } from "../contract/topology.ts";
import type { Row } from "../declare/columns.ts";
import { Downstream } from "./downstream.ts";
import type { TimedRow } from "./flow.ts";
import { PartitionClock } from "./partition_clock.ts";
import { RetainedTimes } from "./retained_times.ts";
import { SeenRequests } from "./seen_requests.ts";
import type { Stage } from "./stage.ts";

const MAX_DATE_MS = 8.64e15;

/** Reads one source partition: validates events, keeps their time, and sends on what follows from them. */
export class SourceStage implements Stage {
  readonly clock: PartitionClock;
  readonly retainedTimes = new RetainedTimes();
  readonly state: Record<string, StatePart>;
  readonly #requests = new SeenRequests();
  readonly #downstream: Downstream;
  /** The counts before what has not been measured yet. */
  #measured: Counts | undefined;
  #counts: Counts = { events: 0, late: 0, dead: 0, repeated: 0, tombstones: 0 };

  constructor(
    private readonly topology: Topology,
    private readonly source: SourcePlan,
    private readonly partition: number,
    private readonly resources: Resources,
  ) {
    this.clock = new PartitionClock(source.node.latenessMs);
    this.#downstream = new Downstream(topology, source, partition, resources);
    this.state = {
      clock: this.clock.state,
      counts: stateCell(() => this.#counts, (counts) => this.#counts = counts),
      requests: this.#requests,
      retained: this.retainedTimes.state,
    };
  }

  get stateBytes(): number {
    return this.#requests.sizeBytes;
  }

  get isFull(): boolean {
    return this.#downstream.isFull;
  }

  async consume({ batches, fromOffset, startOffset }: Chunk, nowMs: number, signal: AbortSignal): Promise<void> {
    const [{ flow }, { unframer }] = [this.#downstream, this.resources];
    this.#measured ??= { ...this.#counts };
    for (const batch of batches) {
      this.#downstream.noteReceipt(batch.hasAppendTime ? batch.maxTimestampMs : nowMs);
      for (const record = new RecordCursor(batch, fromOffset); record.next();) {
        const value = this.#admit(record);
        if (!value) continue;
        const json = isFramed(value) ? unframer.jsonOf(value) ?? await jsonOf(value, unframer, signal) : value;
        const event = this.#read(record, json, nowMs);
        while (event && !this.#add(record, event, nowMs)) {
          await flow.fetchFor(this.#eventsFrom(batches, record.offset + 1), signal);
        }
      }
    }
    flow.forgetFetched();
    this.retainedTimes.forgetBefore(startOffset);
  }

  takeWrites(): Write[] {
    return this.#downstream.takeWrites(this.clock.watermarkMs);
  }

  takeMeasures(): Measures {
    const [now, before] = [this.#counts, this.#measured ?? this.#counts];
    this.#measured = undefined;
    const [late, dead] = [now.late - before.late, now.dead - before.dead];
    return { eventsIn: now.events - before.events + dead, eventsOut: this.#downstream.takeGivenCount(), late, dead };
  }

  progress(): Omit<Progress, "offset"> {
    return { watermarkMs: this.clock.watermarkMs, latest: this.clock.latest, counts: this.#counts };
  }

  #admit(record: RecordCursor): Uint8Array | undefined {
    const value = record.value();
    if (!value) return void this.#counts.tombstones++;
    return this.#requests.isRepeat(record) ? void this.#counts.repeated++ : value;
  }

  #read(record: RecordCursor, json: Uint8Array | Rejection, nowMs: number): Row | undefined {
    const event = json instanceof Rejection ? json : readEvent(this.source.node, json, receiptOf(record));
    return event instanceof Rejection ? void this.#bury(record, event, nowMs) : event;
  }

  /** Returns false, having changed nothing, if the event needs entries of a lookup table first. */
  #add(record: RecordCursor, event: Row, nowMs: number): boolean {
    const { source, partition, clock } = this;
    const timeMs = event[source.node.timeField] as number;
    const outcome = this.#downstream.flow.add(event, timeMs, clock.watermarkMs);
    if (outcome === "needs entries") return false;
    if (outcome instanceof Rejection) {
      this.#bury(record, outcome, nowMs);
      return true;
    }
    clock.observe(timeMs, receiptOf(record), nowMs);
    this.retainedTimes.observe(record.offset, timeMs);
    this.#counts.events++;
    if (outcome === "late") {
      this.#counts.late++;
      // A copy, or each late event would keep its whole fetch in memory.
      const copy = { value: new Uint8Array(record.value()!) };
      this.#downstream.outbox.add(source.lateTopic, partition % this.topology.topic(source.lateTopic).partitions, copy);
    }
    return true;
  }

  *#eventsFrom(batches: readonly RecordBatch[], offset: number): Generator<TimedRow> {
    const { node } = this.source;
    for (const record of recordsOf(batches.filter((batch) => batch.nextOffset > offset), offset)) {
      const value = record.value();
      const json = value && isFramed(value) ? this.resources.unframer.jsonOf(value) : value;
      if (!json || json instanceof Rejection) continue;
      const event = readEvent(node, json, receiptOf(record));
      if (!(event instanceof Rejection)) yield [event, event[node.timeField] as number, NO_TIME];
    }
  }

  #bury(record: RecordCursor, { reason }: Rejection, nowMs: number): void {
    const { source: { inputTopic: topic, deadTopic }, partition, topology: { plan } } = this;
    const origin = {
      stage: "process",
      pipeline: plan.name,
      topic,
      topic_id: this.topology.topic(topic).id,
      partition,
      offset: record.offset,
    } as const;
    this.#downstream.outbox.add(deadTopic, 0, deadLetter(reason, origin, record.value()!, receiptOf(record) ?? nowMs));
    this.#counts.dead++;
  }
}

/** On a `CreateTime` topic the producer chose the timestamp, and may have given none, or nonsense. */
export function receiptOf({ timestampMs }: RecordCursor): number | undefined {
  return timestampMs >= 0 && timestampMs <= MAX_DATE_MS ? timestampMs : undefined;
}

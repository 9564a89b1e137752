import { type Chunk, encodeMessages, partitionOfKey, RecordCursor, type Write } from "../../log/mod.ts";
import { toBytes } from "../../support/text.ts";
import { deadLetter } from "../contract/dead_letter.ts";
import { readEvent, Rejection } from "../contract/event.ts";
import type { SourcePlan, StepPlan } from "../contract/plan.ts";
import { type Counts, NO_TIME, type Progress } from "../contract/progress.ts";
import type { Topology } from "../contract/topology.ts";
import type { Resources } from "../declare/graph.ts";
import { Flow } from "./flow.ts";
import { Outbox } from "./outbox.ts";
import { PartitionClock } from "./partition_clock.ts";
import { RetainedTimes } from "./retained_times.ts";
import { SeenRequests } from "./seen_requests.ts";
import { type Stage, stateCell, type StatePart } from "./stage.ts";
import type { Partial, WatermarkReport } from "./window_fold.ts";

const MAX_OUTBOX_BYTES = 8 * 1024 * 1024;
const MAX_DATE_MS = 8.64e15;

/** Reads one source partition: validates events, keeps their time, and sends partials to the tasks that own the keys. */
export class SourceStage implements Stage {
  readonly clock: PartitionClock;
  readonly retainedTimes = new RetainedTimes();
  readonly state: Record<string, StatePart>;
  readonly #requests = new SeenRequests();
  readonly #flow: Flow;
  readonly #outbox = new Outbox();
  /** Not stored, so a new owner begins by telling every step where it stands. */
  readonly #reported = new Map<StepPlan, string>();
  #counts: Counts = { events: 0, late: 0, dead: 0, repeated: 0, tombstones: 0 };

  constructor(
    private readonly topology: Topology,
    private readonly source: SourcePlan,
    private readonly partition: number,
    resources: Resources,
  ) {
    this.clock = new PartitionClock(source.node.latenessMs);
    this.#flow = new Flow(topology.plan, source, resources);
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
    return this.#flow.isFull || this.#outbox.sizeBytes >= MAX_OUTBOX_BYTES;
  }

  consume({ batches, fromOffset, startOffset }: Chunk, nowMs: number): void {
    for (const batch of batches) {
      const record = new RecordCursor(batch, fromOffset);
      while (record.next()) this.#consumeRecord(record, nowMs);
    }
    this.retainedTimes.forgetBefore(startOffset);
  }

  takeWrites(): Write[] {
    for (const { step, fold } of this.#flow.branches) this.#send(step, fold.take());
    return this.#outbox.take();
  }

  progress(): Omit<Progress, "offset"> {
    return { watermarkMs: this.clock.watermarkMs, latest: this.clock.latest, counts: this.#counts };
  }

  #consumeRecord(record: RecordCursor, nowMs: number): void {
    const { source, partition, clock } = this;
    const value = record.value();
    if (!value) return void this.#counts.tombstones++;
    if (this.#requests.isRepeat(record)) return void this.#counts.repeated++;

    const receiptMs = receiptOf(record);
    const event = readEvent(source.node, value, receiptMs);
    if (event instanceof Rejection) return this.#bury(record, event, receiptMs ?? nowMs);
    const timeMs = event[source.node.timeField] as number;
    const outcome = this.#flow.add(event, clock.watermarkMs);
    if (outcome instanceof Rejection) return this.#bury(record, outcome, receiptMs ?? nowMs);

    clock.observe(timeMs, receiptMs, nowMs);
    this.retainedTimes.observe(record.offset, timeMs);
    this.#counts.events++;
    if (outcome === "late") {
      this.#counts.late++;
      // A copy, or each late event would keep its whole fetch in memory.
      const copy = { value: new Uint8Array(value) };
      this.#outbox.add(source.lateTopic, partition % this.topology.topic(source.lateTopic).partitions, copy);
    }
  }

  #bury(record: RecordCursor, { reason }: Rejection, receiptMs: number): void {
    const { source: { inputTopic: topic, deadTopic }, partition, topology: { plan } } = this;
    const origin = {
      stage: "process",
      pipeline: plan.name,
      topic,
      topic_id: this.topology.topic(topic).id,
      partition,
      offset: record.offset,
    } as const;
    this.#outbox.add(deadTopic, 0, deadLetter(reason, origin, record.value()!, receiptMs));
    this.#counts.dead++;
  }

  #send(step: StepPlan, partials: Partial[]): void {
    const owners = this.topology.topic(step.inputTopic).partitions;
    const byOwner = Map.groupBy(partials, ([, key]) => partitionOfKey(toBytes(JSON.stringify(key)), owners));
    const watermark = this.#takeWatermarkNews(step);
    for (let owner = 0; owner < owners; owner++) {
      if (!watermark && !byOwner.has(owner)) continue;
      for (const record of encodeMessages({}, byOwner.get(owner) ?? [], { watermark })) {
        this.#outbox.add(step.inputTopic, owner, record);
      }
    }
  }

  /** Only a watermark that reaches a window's edge is news to a step, and every one of its tasks has to hear it. */
  #takeWatermarkNews(step: StepPlan): WatermarkReport | undefined {
    const report = {
      partition: this.partition,
      partitions: this.topology.topic(this.source.inputTopic).partitions,
      timeMs: Math.max(NO_TIME, step.node.windows?.startOf(this.clock.watermarkMs) ?? NO_TIME),
    };
    if (this.#reported.get(step) === JSON.stringify(report)) return undefined;
    this.#reported.set(step, JSON.stringify(report));
    return report;
  }
}

/** On a `CreateTime` topic the producer chose the timestamp, and may have given none, or nonsense. */
export function receiptOf({ timestampMs }: RecordCursor): number | undefined {
  return timestampMs >= 0 && timestampMs <= MAX_DATE_MS ? timestampMs : undefined;
}

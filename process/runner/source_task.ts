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
import type { Row } from "../api/columns.ts";
import { type EventReader, readerOf, Rejection } from "../decode/event.ts";
import { isFramed, jsonOf } from "../decode/framing.ts";
import { deadLetter } from "../formats/dead_letter.ts";
import { type Counts, NO_TIME, type Progress } from "../formats/progress.ts";
import type { TimedRow } from "../operators/flow.ts";
import { Tally } from "../operators/window/tally.ts";
import type { SourcePlan } from "../plan/plan.ts";
import type { Resources } from "../plan/resources.ts";
import type { Topology } from "../plan/topology.ts";
import { SeenRequests } from "../state/seen_requests.ts";
import { PartitionClock } from "../time/partition_clock.ts";
import { RetainedTimes } from "../time/retained_times.ts";
import { Downstream } from "./downstream.ts";
import type { TaskLogic } from "./task_logic.ts";

const MAX_DATE_MS = 8.64e15;
const RECORDS_A_CHECK = 100;

/** Reads one source partition: validates events, keeps their time, and sends on what follows from them. */
export class SourceTask implements TaskLogic {
  readonly clock: PartitionClock;
  readonly retainedTimes = new RetainedTimes();
  readonly state: Record<string, StatePart>;
  readonly #requests = new SeenRequests();
  readonly #downstream: Downstream;
  readonly #reader: EventReader;
  readonly #tally: Tally | undefined;
  #takenSinceCheck = 0;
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
    this.#reader = readerOf(source.node, this.#downstream.flow.wantedFields);
    const [{ scanner }, counter] = [this.#reader, this.#downstream.flow.onlyBranch?.asCounter?.()];
    const timeField = source.node.columns.findIndex(({ name }) => name === source.node.timeField);
    this.#tally = scanner && counter && new Tally(scanner, timeField, counter);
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

  async consume(
    { batches, fromOffset, startOffset }: Chunk,
    nowMs: number,
    signal: AbortSignal,
  ): Promise<number | void> {
    const [{ flow }, { unframer }] = [this.#downstream, this.resources];
    this.#measured ??= { ...this.#counts };
    for (const batch of batches) {
      if (batch.nextOffset <= fromOffset) continue;
      this.#downstream.noteReceipt(batch.hasAppendTime ? batch.maxTimestampMs : nowMs);
      const record = new RecordCursor(batch, fromOffset);
      for (let pause; (pause = this.#takeUntilPause(record, nowMs));) {
        if (pause === "full") return record.offset;
        const event = pause === "framed"
          ? this.#readJson(record, await jsonOf(record.value()!, unframer, signal), nowMs)
          : pause;
        while (event && !this.#add(record, event, nowMs)) {
          await flow.fetchFor(this.#eventsFrom(batches, record.offset + 1), signal);
        }
      }
    }
    flow.forgetFetched();
    this.retainedTimes.forgetBefore(startOffset);
  }

  takeWrites(isCatchingUp: boolean): Write[] {
    this.#tally?.flush();
    return this.#downstream.takeWrites(this.clock.watermarkMs, isCatchingUp);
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

  /** The hot loop, which awaits nothing. It pauses at a record that it has not added: a row is one that needs entries. */
  #takeUntilPause(record: RecordCursor, nowMs: number): "full" | "framed" | Row | undefined {
    const { bytes } = record, tally = this.#tally;
    this.#squareWithTally(nowMs);
    try {
      while (record.next()) {
        // One event can make a thousand rows, so a fetch is no bound.
        if (++this.#takenSinceCheck > RECORDS_A_CHECK) {
          this.#takenSinceCheck = 0;
          if (this.isFull) return "full";
        }
        if (record.valueBytes < 0) this.#counts.tombstones++;
        else if (this.#requests.isRepeat(record)) this.#counts.repeated++;
        else if (tally?.take(record)) {
          this.#counts.events++;
          this.#downstream.flow.givenCount++;
        } else if (bytes[record.valueAt] === 0 && isFramed(record.value()!)) return "framed";
        else {
          if (tally) this.#squareWithTally(nowMs);
          const event = this.#reader.read(bytes, record.valueAt, record.valueAt + record.valueBytes, receiptOf(record));
          if (event instanceof Rejection) this.#writeDeadLetter(record, event, nowMs);
          else if (!this.#add(record, event, nowMs)) return event;
          if (tally) this.#squareWithTally(nowMs);
        }
      }
    } finally {
      this.#squareWithTally(nowMs);
    }
  }

  /** Moves the clock by what the tally has taken, and lets that take what is on time however far the clock can then get. */
  #squareWithTally(nowMs: number): void {
    const tally = this.#tally;
    if (!tally) return;
    if (tally.highestMs > NO_TIME) this.clock.observe(tally.highestMs, undefined, nowMs);
    tally.highestMs = NO_TIME;
    tally.limitMs = this.retainedTimes.knownToMs;
    tally.closedByMs = Math.max(this.clock.timeMs, tally.limitMs - 1) - this.source.node.latenessMs;
  }

  #readJson(record: RecordCursor, json: Uint8Array | Rejection, nowMs: number): Row | undefined {
    const event = json instanceof Rejection ? json : this.#reader.read(json, 0, json.length, receiptOf(record));
    return event instanceof Rejection ? void this.#writeDeadLetter(record, event, nowMs) : event;
  }

  /** Returns false, having changed nothing, if the event needs entries of a lookup table first. */
  #add(record: RecordCursor, event: Row, nowMs: number): boolean {
    const { source, partition, clock } = this;
    const timeMs = event[source.node.timeField] as number;
    const outcome = this.#downstream.flow.add(event, timeMs, clock.watermarkMs);
    if (outcome === "needs entries") return false;
    if (typeof outcome !== "string") {
      this.#writeDeadLetter(record, outcome, nowMs);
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
      const event = this.#reader.read(json, 0, json.length, receiptOf(record));
      if (!(event instanceof Rejection)) yield [event, event[node.timeField] as number, NO_TIME];
    }
  }

  #writeDeadLetter(record: RecordCursor, { reason }: Rejection, nowMs: number): void {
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

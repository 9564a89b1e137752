import { type Chunk, RecordCursor, stateCell, type StatePart, type Write } from "../../log/mod.ts";
import { assert } from "../../support/assert.ts";
import type { Measures } from "../../support/meter.ts";
import { NO_SHARE, withEvents } from "../../support/recent_share.ts";
import { type Batch, MAX_BATCH_ROWS } from "../columns/batch.ts";
import { Decoder } from "../decode/decoder.ts";
import { eventsIn } from "../decode/envelope.ts";
import { Rejection } from "../decode/event.ts";
import { isFramed, jsonOf } from "../decode/framing.ts";
import { deadLetter } from "../formats/dead_letter.ts";
import type { Counts, Progress } from "../formats/progress.ts";
import type { SourcePlan } from "../plan/plan.ts";
import type { Resources } from "../plan/resources.ts";
import type { Topology } from "../plan/topology.ts";
import { MAX_PIECE_BYTES } from "../state/disk/disk_state.ts";
import { SeenRequests } from "../state/seen_requests.ts";
import { PartitionClock } from "../time/partition_clock.ts";
import { RetainedTimes } from "../time/retained_times.ts";
import { Silence } from "../time/silence.ts";
import { Downstream } from "./downstream.ts";
import { receiptOf, RecordList } from "./record_list.ts";
import type { TaskLogic } from "./task_logic.ts";

/** A user's function can make a thousand rows of an event, or one of a megabyte. So batches start small, and stay so then. */
const MIN_BATCH_EVENTS = 100;
const MAX_ROWS_OF_A_BATCH = 8 * MAX_BATCH_ROWS;
const MAX_OUTPUT_BYTES_OF_A_BATCH = 4 * 1024 * 1024;

/** Reads one source partition: validates events, keeps their time, and sends on what follows from them. */
export class SourceTask implements TaskLogic {
  readonly clock: PartitionClock;
  readonly silence = new Silence();
  readonly retainedTimes = new RetainedTimes();
  readonly state: Record<string, StatePart>;
  readonly #requests = new SeenRequests();
  readonly #downstream: Downstream;
  readonly #decoder: Decoder;
  readonly #records = new RecordList();
  #batchEvents: number;
  #givenCount = 0;
  /** The counts before what has not been measured yet. */
  #measured: Counts | undefined;
  #counts: Counts = { events: 0, late: 0, dead: 0, repeated: 0, tombstones: 0 };
  #shares = { late: NO_SHARE, dead: NO_SHARE };

  constructor(
    private readonly topology: Topology,
    private readonly source: SourcePlan,
    private readonly partition: number,
    private readonly resources: Resources,
    pieceBytes: number = MAX_PIECE_BYTES,
  ) {
    this.clock = new PartitionClock(source.node.latenessMs);
    this.#downstream = new Downstream(topology, source, partition, resources, pieceBytes);
    this.#batchEvents = Math.min(MIN_BATCH_EVENTS, this.#downstream.flow.maxBatchEvents);
    this.#decoder = Decoder.for(source.node, this.#downstream.flow.wantedFields);
    this.state = {
      clock: this.clock.state,
      counts: stateCell(() => this.#counts, (counts) => this.#counts = counts),
      silence: this.silence.state,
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
    this.#measured ??= { ...this.#counts };
    for (const batch of batches) {
      if (batch.nextOffset <= fromOffset) continue;
      this.#downstream.noteReceipt(batch.hasAppendTime ? batch.maxTimestampMs : nowMs);
      const record = new RecordCursor(batch, fromOffset);
      for (let pause; (pause = this.#gather(record));) {
        if (pause === "wrapped") await this.#unwrap(record, nowMs, signal);
        if (pause === "tombstone") await this.#takeTombstone(record, nowMs, signal);
        if (!this.#hasWholeBatch && !this.isFull) continue;
        if (this.#records.events.length > 0) await this.#process(nowMs, signal);
        if (this.isFull) return record.offset + 1;
      }
    }
    if (this.#records.events.length > 0) await this.#process(nowMs, signal);
    this.retainedTimes.forgetBefore(startOffset);
  }

  takeWrites(isCatchingUp: boolean): Write[] {
    return this.#downstream.takeWrites(this.clock.watermarkMs, isCatchingUp);
  }

  takeMeasures(): Measures {
    const now = this.#counts;
    const before = this.#measured ?? now;
    const dead = now.dead - before.dead;
    const eventsOut = this.#givenCount;
    this.#measured = undefined;
    this.#givenCount = 0;
    return { eventsIn: now.events - before.events + dead, eventsOut, late: now.late - before.late, dead };
  }

  progress(): Omit<Progress, "offset"> {
    return {
      watermarkMs: this.clock.watermarkMs,
      latest: this.clock.latest,
      counts: this.#counts,
      shares: this.#shares,
    };
  }

  /** The silence begins anew too, or event time would at once run on to where it was. */
  rewind(eventTimeMs: number): void {
    this.clock.rewind(eventTimeMs);
    this.silence.durationMs = 0;
  }

  get #hasWholeBatch(): boolean {
    const { events } = this.#records;
    return events.length >= this.#batchEvents || events.isFull;
  }

  /** Lists records until they are a whole batch. It also pauses at one that needs more work, which it has not listed. */
  #gather(record: RecordCursor): "whole" | "wrapped" | "tombstone" | undefined {
    const hasEnvelopes = this.source.node.envelope !== undefined;
    while (record.next()) {
      if (record.valueBytes < 0) {
        this.#counts.tombstones++;
        if (this.#downstream.tombstones.areWanted) return "tombstone";
      } else if (this.#requests.isRepeat(record)) this.#counts.repeated++;
      else if (hasEnvelopes || (record.bytes[record.valueAt] === 0 && isFramed(record.value()!))) return "wrapped";
      else {
        this.#records.add(record);
        if (this.#hasWholeBatch) return "whole";
      }
    }
  }

  /** Lists a record that may be framed for a schema registry, or be an envelope. */
  async #unwrap(record: RecordCursor, nowMs: number, signal: AbortSignal): Promise<void> {
    const { envelope } = this.source.node;
    const value = record.value()!;
    const json = await jsonOf(value, this.resources.unframer, signal);
    const events = envelope && !(json instanceof Rejection) ? eventsIn(json, envelope) : undefined;
    if (events instanceof Rejection) return this.#records.addFramed(record, events);
    if (!events) return json === value ? this.#records.add(record) : this.#records.addFramed(record, json);
    for (const [element, event] of events.entries()) {
      if (this.#hasWholeBatch) await this.#process(nowMs, signal);
      this.#records.addElement(record, element, event);
    }
  }

  async #takeTombstone(record: RecordCursor, nowMs: number, signal: AbortSignal): Promise<void> {
    const { source: { name, deadTopic }, topology: { plan } } = this;
    const key = record.key() ?? new Uint8Array();
    const timeMs = receiptOf(record) ?? nowMs;
    const rejection = await this.#downstream.tombstones.add(key, timeMs, this.resources.unframer, signal);
    if (!rejection) return;
    // Resending passes over a step's letters. It would take this key for an event.
    const origin = { stage: "step", pipeline: plan.name, step: name } as const;
    this.#downstream.outbox.add(deadTopic, 0, deadLetter(rejection.reason, origin, key, timeMs));
  }

  /** An event that is rejected anywhere counts nowhere, and does not move the clock. */
  async #process(nowMs: number, signal: AbortSignal): Promise<void> {
    const { flow, heldBytes } = this.#downstream;
    const { events, rejections } = this.#records;
    const batch = this.#decoder.decode(events, rejections);
    assert(batch.length + rejections.size === events.length, "each event is decoded or rejected");
    const routed = await flow.route(batch, rejections, signal);
    const isLate = new Uint8Array(events.length);
    const rowCount = flow.add(routed, {
      watermarksMs: this.#moveClock(batch, nowMs),
      isLate,
      receiptsMs: events.receiptsMs,
    });
    const lateBefore = this.#counts.late;
    for (let event = isLate.indexOf(1); event >= 0; event = isLate.indexOf(1, event + 1)) this.#writeLate(event);
    for (const event of [...rejections.keys()].sort((a, b) => a - b)) this.#writeDeadLetter(event, nowMs);
    this.#counts.events += events.length - rejections.size;
    this.#shares = {
      late: withEvents(this.#shares.late, events.length - rejections.size, this.#counts.late - lateBefore, nowMs),
      dead: withEvents(this.#shares.dead, events.length, rejections.size, nowMs),
    };
    this.#givenCount += rowCount;
    this.#records.clear();

    const wasLarge = rowCount > MAX_ROWS_OF_A_BATCH ||
      this.#downstream.heldBytes - heldBytes > MAX_OUTPUT_BYTES_OF_A_BATCH;
    this.#batchEvents = Math.min(wasLarge ? MIN_BATCH_EVENTS : 2 * this.#batchEvents, flow.maxBatchEvents);
  }

  /** Returns the watermark before each event. */
  #moveClock({ timesMs, origins }: Batch, nowMs: number): Float64Array {
    const { clock, retainedTimes } = this;
    const { events, offsets, rejections } = this.#records;
    const watermarksMs = new Float64Array(events.length);
    const hasRejections = rejections.size > 0;
    for (let row = 0; row < origins.length; row++) {
      const event = origins[row];
      if (hasRejections && rejections.has(event)) continue;
      watermarksMs[event] = clock.watermarkMs;
      clock.observe(timesMs[row], events.receiptsMs[event], nowMs);
      retainedTimes.observe(offsets[event], timesMs[row]);
    }
    return watermarksMs;
  }

  #writeLate(event: number): void {
    assert(!this.#records.rejections.has(event), "a rejected event counts nowhere");
    const { source: { lateTopic }, partition, topology } = this;
    // A copy, or each late event would keep its whole fetch in memory.
    const value = new Uint8Array(this.#records.valueOf(event));
    this.#downstream.outbox.add(lateTopic, partition % topology.topic(lateTopic).partitions, { value });
    this.#counts.late++;
  }

  #writeDeadLetter(event: number, nowMs: number): void {
    const { source: { inputTopic: topic, deadTopic }, partition, topology: { plan } } = this;
    const records = this.#records;
    const origin = {
      stage: "process",
      pipeline: plan.name,
      topic,
      topic_id: this.topology.topic(topic).id,
      partition,
      offset: records.offsets[event],
      element: records.elements.get(event),
    } as const;
    const { reason } = records.rejections.get(event)!;
    const letter = deadLetter(reason, origin, records.valueOf(event), records.events.receiptOf(event) ?? nowMs);
    this.#downstream.outbox.add(deadTopic, 0, letter);
    this.#counts.dead++;
  }
}

import {
  type Chunk,
  decodeMessage,
  recordsOf,
  stateCell,
  type StatePart,
  unpackedBytesOf,
  type Write,
} from "../../log/mod.ts";
import { assert } from "../../support/assert.ts";
import type { Measures } from "../../support/meter.ts";
import type { Row } from "../api/columns.ts";
import { type AggregateNode, mayMisjudge } from "../api/graph.ts";
import type { Rejections } from "../decode/decoder.ts";
import type { Rejection } from "../decode/event.ts";
import { deadLetterOfRow } from "../formats/dead_letter.ts";
import { NO_TIME, type Progress } from "../formats/progress.ts";
import { GivenRows } from "../operators/given_rows.ts";
import {
  type Operator,
  PIECES_A_COMMIT,
  type Rewinding,
  type StepMessage,
  type WatermarkReport,
} from "../operators/step.ts";
import { kindOf } from "../operators/step_kinds.ts";
import type { StepPlan, TablePlan } from "../plan/plan.ts";
import type { Resources } from "../plan/resources.ts";
import type { Topology } from "../plan/topology.ts";
import type { DiskState } from "../state/disk/disk_state.ts";
import { byPartition } from "./changes_by_partition.ts";
import { Downstream } from "./downstream.ts";
import { TableFeed } from "./table_feed.ts";
import type { TaskLogic } from "./task_logic.ts";

const MAX_UNCOMMITTED_INPUT_BYTES = 8 * 1024 * 1024;
const MAX_UNCOMMITTED_CHANGE_BYTES = 8 * 1024 * 1024;

/** Owns some of a step's keys: takes what every task upstream sends, and moves time on when all of them have. */
export class StepTask implements TaskLogic {
  readonly state: Record<string, StatePart>;
  isInputCatchingUp = false;
  /** The late events that a `dedupe` has passed on, though they may be repeats. */
  unjudgedCount = 0;
  readonly #operator: Operator;
  readonly #downstream: Downstream;
  /** Those that show the step's own rows as they change. */
  readonly #tables: readonly TablePlan[];
  /** By stage upstream, and then by partition. One not yet heard from holds the rest back. */
  #inputWatermarksMs: Map<string, number[]>;
  readonly #feed: TableFeed | undefined;
  readonly #given = new GivenRows();
  #uncommittedInputBytes = 0;
  #committedStateBytes = 0;
  #isUnfinished = false;
  #rowsTaken = 0;
  #nowMs = 0;
  #measures = { eventsIn: 0, eventsOut: 0, dead: 0, late: 0 };

  constructor(
    private readonly topology: Topology,
    private readonly step: StepPlan,
    partition: number,
    resources: Resources,
    private readonly disk: DiskState,
  ) {
    this.#downstream = new Downstream(topology, step, partition, resources, disk.pieceBytes);
    this.#tables = topology.plan.tables.filter((table) => table.shape === step.node);
    this.#inputWatermarksMs = new Map(step.upstream.map(({ name }) => [name, [NO_TIME]]));
    const place = { partition, partitions: topology.topic(step.inputTopic).partitions, keptMs: step.keptMs };
    const feed = this.#feed = this.#tables.length === 0 ? undefined : new TableFeed(
      step.node as AggregateNode,
      () => this.#operator.openRows,
      (changes) => byPartition(changes, place, topology.topic(this.#tables[0].changesTopic).partitions),
    );
    this.#operator = kindOf(step.node).createOperator(
      step.node,
      {
        ...this.#downstream.isEmpty ? {} : this.#given.listener,
        onChanges: feed && ((changes) => feed.add(changes)),
        onUnjudged: () => {
          this.unjudgedCount++;
          this.#measures.late++;
        },
        onRejected: (row, rejection) => this.#writeDeadLetter(row, rejection),
      },
      disk,
      place,
    );
    this.state = {
      inputs: stateCell(() => [...this.#inputWatermarksMs], (stored) => this.#inputWatermarksMs = new Map(stored)),
      disk,
      operator: this.#operator,
      ...this.#operator.furtherState,
      ...mayMisjudge(step.node) &&
        { unjudged: stateCell(() => this.unjudgedCount, (count) => this.unjudgedCount = count) },
      ...feed && { open_rows: feed.state },
    };
  }

  get stateBytes(): number {
    return this.#operator.sizeBytes;
  }

  get isFull(): boolean {
    const feed = this.#feed;
    // Little input can bring much state back from disk, or change much of it.
    const touchedBytes = Math.max(this.stateBytes - this.#committedStateBytes, this.#operator.changedBytes ?? 0);
    return touchedBytes >= PIECES_A_COMMIT * this.disk.pieceBytes ||
      this.#uncommittedInputBytes >= MAX_UNCOMMITTED_INPUT_BYTES || this.#downstream.isFull ||
      (feed !== undefined && (feed.isFull || feed.heldBytes >= MAX_UNCOMMITTED_CHANGE_BYTES));
  }

  get commitDueMs(): number | undefined {
    return this.#feed?.dueMs;
  }

  get isHoldingBack(): boolean {
    return this.#isUnfinished || (this.#feed?.isHoldingBack ?? false);
  }

  /** Whether it has stopped in the middle of some work, and must do the rest before its state can be split. */
  get isMidway(): boolean {
    return [this.state.cut, this.state.arrivals].some((part) => part && [...part.snapshot()].length > 0);
  }

  async consume(chunk: Chunk, nowMs: number, signal: AbortSignal): Promise<number | void> {
    this.#nowMs = nowMs;
    const stoppedAt = await this.#take(chunk, signal);
    // This comes once a chunk, so that a row which changes in many of its messages is given once.
    this.#operator.giveUpdates?.();
    await this.#passOn(signal);
    return stoppedAt;
  }

  takeWrites(isCatchingUp: boolean, monotonicMs: number): Write[] {
    const { outbox, received } = this.#downstream;
    if (this.#feed) {
      this.#feed.endRestore();
      // With no input since the last commit, the backlog is over, whatever its last message said.
      const { records, rowCount } = this.#feed.take(
        received,
        isCatchingUp && this.#uncommittedInputBytes > 0,
        monotonicMs,
      );
      this.#measures.eventsOut += rowCount;
      for (const { changesTopic } of this.#tables) {
        for (const [partition, record] of records) outbox.add(changesTopic, partition, record);
      }
    }
    this.#uncommittedInputBytes = 0;
    this.#committedStateBytes = this.stateBytes;
    return this.#downstream.takeWrites(this.#operator.watermarkMs, isCatchingUp);
  }

  takeMeasures(): Measures {
    const measures = this.#measures;
    this.#measures = { eventsIn: 0, eventsOut: 0, dead: 0, late: 0 };
    return measures;
  }

  progress(): Omit<Progress, "offset"> {
    const unjudged = mayMisjudge(this.step.node) ? this.unjudgedCount : undefined;
    return { watermarkMs: this.#operator.watermarkMs, rowsTaken: this.#rowsTaken, unjudged };
  }

  spill(): Iterable<void> {
    this.#feed?.noteSpill();
    this.#committedStateBytes = 0;
    return this.#operator.spill();
  }

  releaseRows(): boolean {
    return this.#feed?.release() ?? false;
  }

  rewind(rewinding: Rewinding): Iterable<void> {
    this.#feed?.endRestore();
    for (const watermarksMs of this.#inputWatermarksMs.values()) watermarksMs.fill(NO_TIME);
    return this.#operator.rewind(rewinding) ?? [];
  }

  /** Its part `inputs`, for when every step has that many tasks. Each new task upstream begins at its step's watermark. */
  inputsAfterRescaling(taskCount: number): [stage: string, watermarksMs: number[]][] {
    return this.step.upstream.map(({ name, node }) => {
      const watermarksMs = this.#inputWatermarksMs.get(name)!;
      return [name, node.kind === "source" ? watermarksMs : new Array(taskCount).fill(Math.min(...watermarksMs))];
    });
  }

  async #take({ batches, fromOffset }: Chunk, signal: AbortSignal): Promise<number | void> {
    this.#feed?.endRestore();
    if (await this.#advance(signal)) return fromOffset;
    for (const record of recordsOf(batches, fromOffset)) {
      const { entries, watermark, receivedMs, isCatchingUp = false } = decodeMessage<StepMessage>(
        this.step.inputTopic,
        record,
      );
      const rowCount = this.#operator.accept(entries);
      this.#downstream.noteReceipt(receivedMs);
      this.isInputCatchingUp = isCatchingUp;
      this.#rowsTaken += rowCount;
      this.#measures.eventsIn += rowCount;
      this.#uncommittedInputBytes += unpackedBytesOf(record.value(), entries);
      if (watermark) this.#hear(watermark);
      if (await this.#advance(signal) || this.isFull) return record.offset + 1;
    }
  }

  #hear({ stage, partition, partitions, timeMs }: WatermarkReport): void {
    const watermarksMs = this.#inputWatermarksMs.get(stage)!;
    assert(partition < partitions, "a watermark comes from a partition that its stage has");
    while (watermarksMs.length < partitions) watermarksMs.push(NO_TIME);
    watermarksMs[partition] = Math.max(watermarksMs[partition], timeMs);
  }

  /** Moves time on, and sends on all that the operator has given. */
  async #advance(signal: AbortSignal): Promise<"unfinished" | void> {
    const beforeMs = this.#operator.watermarkMs;
    const inputWatermarkMs = Math.min(...[...this.#inputWatermarksMs.values()].flat());
    const outcome = this.#operator.advance(inputWatermarkMs);
    this.#isUnfinished = outcome === "unfinished";
    assert(this.#operator.watermarkMs <= Math.max(beforeMs, inputWatermarkMs), "a step's watermark follows its inputs");
    await this.#passOn(signal);
    return outcome;
  }

  async #passOn(signal: AbortSignal): Promise<void> {
    const { flow } = this.#downstream;
    for (const { batch, watermarksMs, update } of this.#given.take()) {
      const rejections: Rejections = new Map();
      const origins = { watermarksMs, isLate: new Uint8Array(batch.length), update };
      for (const part of flow.partsOf(batch)) {
        this.#measures.eventsOut += flow.add(await flow.route(part, rejections, signal, update), origins);
      }
      // A row that is taken back was reported when it was given.
      const rows = rejections.size > 0 && update?.kind !== "removals" ? batch.rows() : [];
      rows.forEach((row, at) => rejections.has(at) && this.#writeDeadLetter(row, rejections.get(at)!));
    }
  }

  #writeDeadLetter(row: Row, { reason }: Rejection): void {
    this.#measures.dead++;
    const origin = { stage: "step", pipeline: this.topology.plan.name, step: this.step.name } as const;
    this.#downstream.outbox.add(
      this.step.deadTopic,
      0,
      deadLetterOfRow(reason, origin, row, this.#nowMs),
    );
  }
}

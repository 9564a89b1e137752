import {
  type Chunk,
  decodeMessage,
  encodeMessages,
  recordsOf,
  stateCell,
  type StatePart,
  type Write,
} from "../../log/mod.ts";
import type { Measures } from "../../support/meter.ts";
import { toBytes } from "../../support/text.ts";
import type { Row } from "../api/columns.ts";
import type { Rejection } from "../decode/event.ts";
import { deadLetter } from "../formats/dead_letter.ts";
import { NO_TIME, type Progress } from "../formats/progress.ts";
import type { RowChange } from "../formats/row_change.ts";
import type { TimedRow } from "../operators/flow.ts";
import type { Operator, StepMessage, WatermarkReport } from "../operators/step.ts";
import { operatorOf } from "../operators/step_kinds.ts";
import type { StepPlan, TablePlan } from "../plan/plan.ts";
import type { Resources } from "../plan/resources.ts";
import type { Topology } from "../plan/topology.ts";
import { Downstream } from "./downstream.ts";
import type { TaskLogic } from "./task_logic.ts";

const MAX_UNCOMMITTED_INPUT_BYTES = 8 * 1024 * 1024;

/** Owns some of a step's keys: takes what every task upstream sends, and moves time on when all of them have. */
export class StepTask implements TaskLogic {
  readonly state: Record<string, StatePart>;
  isInputCatchingUp = false;
  readonly #operator: Operator;
  readonly #downstream: Downstream;
  /** Those that show the step's own rows as they change. */
  readonly #tables: readonly TablePlan[];
  /** By stage upstream, and then by partition. One not yet heard from holds the rest back. */
  #inputWatermarksMs: Map<string, number[]>;
  #rows: TimedRow[] = [];
  #changes: RowChange[] = [];
  #uncommittedInputBytes = 0;
  #rowsTaken = 0;
  #nowMs = 0;
  #measures = { eventsIn: 0, eventsOut: 0, dead: 0 };

  constructor(
    private readonly topology: Topology,
    private readonly step: StepPlan,
    private readonly partition: number,
    resources: Resources,
  ) {
    this.#downstream = new Downstream(topology, step, partition, resources);
    this.#tables = topology.plan.tables.filter((table) => table.shape === step.node);
    this.#inputWatermarksMs = new Map(step.upstream.map(({ name }) => [name, [NO_TIME]]));
    this.#operator = operatorOf(step.node, {
      onChange: (change) => void (this.#tables.length > 0 && this.#changes.push(change)),
      onRow: this.#downstream.isEmpty ? undefined : (...row) => void this.#rows.push(row),
      onRejected: (row, rejection) => this.#writeDeadLetter(row, rejection),
    });
    this.state = {
      inputs: stateCell(() => [...this.#inputWatermarksMs], (stored) => this.#inputWatermarksMs = new Map(stored)),
      operator: this.#operator,
    };
  }

  get stateBytes(): number {
    return this.#operator.sizeBytes;
  }

  get isFull(): boolean {
    return this.#uncommittedInputBytes >= MAX_UNCOMMITTED_INPUT_BYTES || this.#downstream.isFull;
  }

  async consume({ batches, fromOffset }: Chunk, nowMs: number, signal: AbortSignal): Promise<number | void> {
    this.#nowMs = nowMs;
    let stoppedAt = this.#advance() ? fromOffset : undefined;
    for (const record of stoppedAt === undefined ? recordsOf(batches, fromOffset) : []) {
      const { entries, watermark, receivedMs, isCatchingUp = false } = decodeMessage<StepMessage>(
        this.step.inputTopic,
        record,
      );
      let rowCount = 0;
      for (const entry of entries) {
        const unpacked = this.#operator.accept(entry);
        rowCount += unpacked?.rowCount ?? 1;
        this.#uncommittedInputBytes += unpacked?.chars ?? 0;
      }
      this.#downstream.noteReceipt(receivedMs);
      this.isInputCatchingUp = isCatchingUp;
      this.#rowsTaken += rowCount;
      this.#measures.eventsIn += rowCount;
      this.#uncommittedInputBytes += record.value()!.length;
      if (watermark) this.#hear(watermark);
      if (!this.#advance() && this.#uncommittedInputBytes < MAX_UNCOMMITTED_INPUT_BYTES) continue;
      stoppedAt = record.offset + 1;
      break;
    }
    const rows = this.#rows;
    this.#rows = [];
    await this.#downstream.flow.addAll(
      rows,
      (rejection, index) => this.#writeDeadLetter(rows[index][0], rejection),
      signal,
    );
    return stoppedAt;
  }

  takeWrites(isCatchingUp: boolean): Write[] {
    if (this.#tables.length > 0) this.#operator.announceOpenRows?.();
    const records = this.#changes.length > 0 ? encodeMessages(this.#downstream.received, this.#changes) : [];
    this.#measures.eventsOut += this.#changes.length;
    for (const { changesTopic } of this.#tables) {
      for (const record of records) this.#downstream.outbox.add(changesTopic, this.partition, record);
    }
    this.#changes = [];
    this.#uncommittedInputBytes = 0;
    return this.#downstream.takeWrites(this.#operator.watermarkMs, isCatchingUp);
  }

  takeMeasures(): Measures {
    const measures = this.#measures;
    this.#measures = { eventsIn: 0, eventsOut: 0, dead: 0 };
    return { ...measures, eventsOut: measures.eventsOut + this.#downstream.takeGivenCount() };
  }

  progress(): Omit<Progress, "offset"> {
    return { watermarkMs: this.#operator.watermarkMs, rowsTaken: this.#rowsTaken };
  }

  #hear({ stage, partition, partitions, timeMs }: WatermarkReport): void {
    const watermarksMs = this.#inputWatermarksMs.get(stage)!;
    while (watermarksMs.length < partitions) watermarksMs.push(NO_TIME);
    watermarksMs[partition] = Math.max(watermarksMs[partition], timeMs);
  }

  #advance(): "unfinished" | void {
    return this.#operator.advance(Math.min(...[...this.#inputWatermarksMs.values()].flat()));
  }

  #writeDeadLetter(row: Row, { reason }: Rejection): void {
    this.#measures.dead++;
    const origin = { stage: "step", pipeline: this.topology.plan.name, step: this.step.name } as const;
    this.#downstream.outbox.add(
      this.step.deadTopic,
      0,
      deadLetter(reason, origin, toBytes(JSON.stringify(row)), this.#nowMs),
    );
  }
}

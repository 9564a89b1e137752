import { type Chunk, decodeMessage, encodeMessages, partitionOfKey, recordsOf, type Write } from "../../log/mod.ts";
import { toBytes } from "../../support/text.ts";
import type { StepPlan } from "../contract/plan.ts";
import { NO_TIME, type Progress } from "../contract/progress.ts";
import type { Topology } from "../contract/topology.ts";
import { presentRow, type RowChange, visibleColumns, visibleValues } from "../contract/window_row.ts";
import type { Column } from "../declare/columns.ts";
import { Outbox } from "./outbox.ts";
import { type Stage, stateCell, type StatePart } from "./stage.ts";
import type { PartialsMessage, WatermarkReport } from "./window_fold.ts";
import { WindowStore } from "./window_store.ts";

const MAX_UNCOMMITTED_INPUT_BYTES = 8 * 1024 * 1024;

/** Owns some of a step's keys: merges the partials of every source task, and closes windows when all have passed them. */
export class WindowStage implements Stage {
  readonly state: Record<string, StatePart>;
  readonly #store: WindowStore;
  readonly #outbox = new Outbox();
  /** A topic's rows are all closed, so they leave that column out. */
  readonly #resultColumns: readonly Column[];
  /** By source partition. One not yet heard from holds the rest back. */
  #inputWatermarksMs: number[] = [];
  #changes: RowChange[] = [];
  #uncommittedInputBytes = 0;

  constructor(
    private readonly topology: Topology,
    private readonly step: StepPlan,
    private readonly partition: number,
  ) {
    this.#resultColumns = visibleColumns(step.node).slice(0, -1);
    this.#store = new WindowStore(step.node, {
      onChange: (change) => void (step.tables.length > 0 && this.#changes.push(change)),
      onResult: (result) => this.#sendResult(result),
    });
    this.state = {
      inputs: stateCell(() => this.#inputWatermarksMs, (stored) => this.#inputWatermarksMs = stored),
      windows: this.#store,
    };
  }

  get stateBytes(): number {
    return this.#store.sizeBytes;
  }

  get isFull(): boolean {
    return this.#uncommittedInputBytes >= MAX_UNCOMMITTED_INPUT_BYTES;
  }

  consume({ batches, fromOffset }: Chunk): void {
    for (const record of recordsOf(batches, fromOffset)) {
      const { entries, watermark } = decodeMessage<PartialsMessage>(this.step.inputTopic, record);
      for (const partial of entries) this.#store.merge(partial);
      if (watermark) this.#hear(watermark);
      this.#uncommittedInputBytes += record.value()!.length;
    }
  }

  takeWrites(): Write[] {
    this.#store.announceOpenRows();
    const records = this.#changes.length > 0 ? encodeMessages({}, this.#changes) : [];
    for (const { changesTopic } of this.step.tables) {
      for (const record of records) this.#outbox.add(changesTopic, this.partition, record);
    }
    this.#changes = [];
    this.#uncommittedInputBytes = 0;
    return this.#outbox.take();
  }

  progress(): Omit<Progress, "offset"> {
    return { watermarkMs: this.#store.watermarkMs };
  }

  #hear({ partition, partitions, timeMs }: WatermarkReport): void {
    const watermarksMs = this.#inputWatermarksMs;
    while (watermarksMs.length < partitions) watermarksMs.push(NO_TIME);
    watermarksMs[partition] = Math.max(watermarksMs[partition], timeMs);
    this.#store.advance(Math.min(...watermarksMs));
  }

  #sendResult(result: RowChange): void {
    const { node, resultTopics } = this.step;
    if (resultTopics.length === 0) return;
    const row = presentRow(this.#resultColumns, visibleValues(node, result));
    const keyValues = node.keys.map(({ name }) => row[name]);
    const key = toBytes(keyValues.length === 1 ? String(keyValues[0]) : JSON.stringify(keyValues));
    const record = { key, value: toBytes(JSON.stringify(row)) };
    for (const topic of resultTopics) {
      this.#outbox.add(topic, partitionOfKey(key, this.topology.topic(topic).partitions), record);
    }
  }
}

import { envelop, type Write } from "../../log/mod.ts";
import { stagesOf } from "../api/graph.ts";
import { isRowPerEvent } from "../api/output.ts";
import { NO_TIME } from "../formats/progress.ts";
import type { Received } from "../formats/row_change.ts";
import { Flow } from "../operators/flow.ts";
import { customSinkOutlet, tableOutlet } from "../operators/output/message_outlets.ts";
import { Outbox } from "../operators/output/outbox.ts";
import type { Outlet } from "../operators/output/outlet.ts";
import { ParquetOutlet } from "../operators/output/parquet_outlet.ts";
import { TopicOutlet } from "../operators/output/topic_outlet.ts";
import { updateOutlet } from "../operators/output/update_outlet.ts";
import type { Shuffler, WatermarkReport } from "../operators/step.ts";
import { kindOf } from "../operators/step_kinds.ts";
import { Tombstones } from "../operators/tombstones.ts";
import type { OutputPlan, SourcePlan, StepPlan } from "../plan/plan.ts";
import type { Resources } from "../plan/resources.ts";
import type { Topology } from "../plan/topology.ts";

const MAX_OUTPUT_BYTES = 8 * 1024 * 1024;

/** All that follows from one task's rows up to the next topic: its flow, and the steps and outputs at the end of that. */
export class Downstream {
  readonly flow: Flow;
  readonly tombstones: Tombstones;
  readonly outbox = new Outbox();
  /** Of what has been added since the last writes were taken. */
  received: Received = {};
  readonly #shufflers: readonly (readonly [StepPlan, Shuffler])[];
  readonly #outlets: readonly Outlet[];
  /** Not stored, so a new owner begins by telling every step where it stands. */
  readonly #reported = new Map<StepPlan, string>();

  constructor(
    private readonly topology: Topology,
    private readonly stage: SourcePlan | StepPlan,
    private readonly partition: number,
    resources: Resources,
    pieceBytes: number,
  ) {
    const { steps, topics, tables, parquets, customSinks, stateless } = topology.plan;
    const isOwn = ({ input }: OutputPlan) => stagesOf(input).includes(stage.node);
    const to = (topic: string) => ({ outbox: this.outbox, topic: topology.topic(topic), taskPartition: partition });
    this.#shufflers = steps.filter((step) => step.upstream.includes(stage)).map((
      step,
    ) => [step, kindOf(step.node).createShuffler(step.node, pieceBytes)]);
    this.#outlets = [
      ...topics.filter(isOwn).map((plan) => new TopicOutlet(plan, to(plan.name))),
      ...tables.filter((plan) => isOwn(plan) && isRowPerEvent(plan.shape))
        .map((plan) => tableOutlet(plan, to(plan.changesTopic))),
      ...tables.filter((plan) => isOwn(plan) && plan.shape.updatedBy).map((plan) =>
        updateOutlet(plan, to(plan.changesTopic))
      ),
      ...parquets.filter(isOwn).map((plan) => new ParquetOutlet(plan, to(plan.inputTopic))),
      ...customSinks.filter(isOwn).map((plan) => customSinkOutlet(plan, to(plan.inputTopic))),
    ];
    const shufflers = this.#shufflers.map(([, shuffler]) => shuffler);
    const branches = [
      ...shufflers.flatMap(({ branches }) => branches),
      ...this.#outlets.flatMap((outlet) => outlet.further ? [outlet.further, outlet] : [outlet]),
    ];
    this.tombstones = new Tombstones(stage.node, shufflers, steps.map(({ node }) => node));
    this.flow = new Flow(stage.node, stateless, branches, resources);
  }

  get isEmpty(): boolean {
    return this.#shufflers.length + this.#outlets.length === 0;
  }

  /** The size of the records that are waiting, and of what outlets have yet to make records of. */
  get heldBytes(): number {
    return this.#outlets.reduce((sum, outlet) => sum + outlet.heldBytes, this.outbox.sizeBytes);
  }

  get isFull(): boolean {
    return this.heldBytes >= MAX_OUTPUT_BYTES || this.#shufflers.some(([, shuffler]) => shuffler.isFull);
  }

  noteReceipt(receivedMs: number | undefined): void {
    if (receivedMs! < (this.received.receivedMs ?? Infinity)) this.received = { receivedMs };
  }

  takeWrites(watermarkMs: number, isCatchingUp: boolean): Write[] {
    for (const [step, shuffler] of this.#shufflers) this.#send(step, shuffler, watermarkMs, isCatchingUp);
    for (const outlet of this.#outlets) outlet.flush(this.received);
    this.received = {};
    return this.outbox.take();
  }

  #send(step: StepPlan, shuffler: Shuffler, watermarkMs: number, isCatchingUp: boolean): void {
    const owners = this.topology.topic(step.inputTopic).partitions;
    const byOwner = shuffler.take(owners);
    const watermark = this.#takeWatermarkNews(step, Math.max(NO_TIME, shuffler.coarsen(watermarkMs)));
    for (let owner = 0; owner < owners; owner++) {
      const entries = byOwner[owner] ?? [];
      if (!watermark && entries.length === 0) continue;
      const head = { ...entries.length > 0 ? this.received : {}, isCatchingUp: isCatchingUp || undefined };
      for (const record of envelop(head, entries, { watermark })) {
        this.outbox.add(step.inputTopic, owner, record);
      }
    }
  }

  /** Every one of the step's tasks has to hear it. */
  #takeWatermarkNews(step: StepPlan, timeMs: number): WatermarkReport | undefined {
    const { stage, partition, topology } = this;
    const report = { stage: stage.name, partition, partitions: topology.topic(stage.inputTopic).partitions, timeMs };
    if (this.#reported.get(step) === JSON.stringify(report)) return undefined;
    this.#reported.set(step, JSON.stringify(report));
    return report;
  }
}

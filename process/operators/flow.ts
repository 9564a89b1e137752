import { range } from "../../support/arrays.ts";
import { messageOf } from "../../support/errors.ts";
import {
  inputsOf,
  type RowNode,
  type StageNode,
  stagesOf,
  type StatelessNode,
  type StepContext,
  type TransformNode,
} from "../api/graph.ts";
import { Batch, MAX_BATCH_ROWS, type Reject } from "../columns/batch.ts";
import type { Rejections } from "../decode/decoder.ts";
import { Rejection } from "../decode/event.ts";
import type { Resources } from "../plan/resources.ts";
import { entriesFor } from "./lookup/entries.ts";

/** One `flatMap` can make 10,000 rows of an event, and several 100,000. These keep a batch to a million. */
const MAX_EVENTS_EXPANDED_ONCE = 100;
const MAX_EVENTS_EXPANDED_OFTEN = 10;
/** The objects of so many stay in the processor's cache, and few are alive when V8 collects garbage. */
const MAX_EVENTS_AS_OBJECTS = 1024;

/** What is known of the events that a batch's rows follow from. Each list goes by the `origins` of those rows. */
export interface Origins {
  /** The watermark before the event. */
  readonly watermarksMs: Float64Array;
  /** A branch sets this to 1 for an event that came late for it. */
  readonly isLate: Uint8Array;
  /** Of a source's events: when the log received each, or NaN. */
  readonly receiptsMs?: Float64Array;
  readonly update?: Update;
}

/** An updating step gives its changed rows twice: first as they were, to be taken back, and then as they are. */
export interface Update {
  readonly kind: "removals" | "additions";
  /** Each names one row of that step. */
  readonly ids: readonly string[];
}

/** Where a stage's rows end up. */
export interface Branch<Item = unknown> {
  /** The name of the step or the output. */
  readonly name: string;
  readonly input: RowNode;
  /** The fields that it reads. It may read any if this is left out. */
  readonly fields?: readonly string[];
  /** Of an updating step's rows it is given only these. By default it is given both kinds. */
  readonly takes?: Update["kind"];
  /** Whatever can fail is done here, before any branch has been added to. */
  prepare?(batch: Batch, reject: Reject): Batch<Item>;
  /** The batch is never empty. */
  add(batch: Batch<Item>, origins: Origins): void;
}

/** The rows that have reached each branch. */
export type Routed = readonly (readonly [Branch, Batch<unknown>])[];

/** Takes one stage's batches through the steps without state, to each branch that they lead to. */
export class Flow {
  /** The fields of the stage's rows that anything reads, if that is known. */
  readonly wantedFields: ReadonlySet<string> | undefined;
  /** `route` should be given at most this many events at a time. */
  readonly maxBatchEvents: number;
  /** Each comes after its inputs. */
  readonly #steps: readonly StatelessNode[];

  constructor(
    private readonly stage: StageNode,
    stateless: readonly StatelessNode[],
    private readonly branches: readonly Branch[],
    private readonly resources: Resources,
  ) {
    this.#steps = stateless.filter((node) => stagesOf(node).includes(stage));
    this.maxBatchEvents = maxBatchEventsOf(this.#steps.filter((node) => node.kind === "transform"));
    const wanted = new Set(this.#fieldsReadFrom(stage));
    this.wantedFields = wanted.has(undefined) ? undefined : wanted as Set<string>;
  }

  /** Splits a batch into parts of at most `maxBatchEvents` rows. Rows keep their origins. */
  *partsOf(batch: Batch): Iterable<Batch> {
    if (batch.length <= this.maxBatchEvents) return yield batch;
    for (let from = 0; from < batch.length; from += this.maxBatchEvents) {
      yield batch.select(range(from, Math.min(batch.length, from + this.maxBatchEvents)));
    }
  }

  /** Runs all that can fail, and changes no state. An event that is added to `rejections` has no row in any branch. */
  async route(batch: Batch, rejections: Rejections, signal: AbortSignal, update?: Update): Promise<Routed> {
    const routed: [Branch, Batch<unknown>][] = [];
    const batches = new Map<RowNode, Batch>();
    const give = (node: RowNode, given: Batch) => {
      const ends = this.branches.filter(({ input, takes }) => input === node && (!takes || takes === update?.kind));
      const rows = ends.length + this.#followersOf(node).length > 1 ? given.shared() : given;
      batches.set(node, rows);
      for (const branch of ends) {
        routed.push([branch, branch.prepare?.(rows, rejecter(branch.name, rejections)) ?? rows]);
      }
    };
    give(this.stage, batch);
    for (const node of this.#steps) {
      const input = Batch.interleaved(inputsOf(node).flatMap((input) => batches.get(input) ?? []));
      if (node.kind === "merge") give(node, input);
      else {
        const { resources } = this;
        const entryOf = node.lookup
          ? await entriesFor(input.vectorFor(node.lookup.by), resources.lookupOf(node.lookup.table), signal)
          : () => undefined;
        const context: StepContext = {
          reject: rejecter(node.name, rejections),
          locate: (addresses) => resources.locate(addresses),
          truncate: (address) => resources.truncate(address),
          entryOf,
          entriesOf: (table) => resources.lookupOf(table).entries,
        };
        give(node, node.apply(input, context));
      }
    }
    if (rejections.size === 0) return routed;
    return routed.map(([branch, rows]) => [branch, rows.where((row) => !rejections.has(rows.origins[row]))]);
  }

  /** Returns how many rows the branches were given. */
  add(routed: Routed, origins: Origins): number {
    let rowCount = 0;
    for (const [branch, rows] of routed) {
      if (rows.length > 0) branch.add(rows, origins);
      rowCount += rows.length;
    }
    return rowCount;
  }

  /** A step that has the node as several of its inputs comes as often. */
  #followersOf(node: RowNode): StatelessNode[] {
    return this.#steps.flatMap((next) => inputsOf(next).flatMap((input) => input === node ? [next] : []));
  }

  /** Undefined stands for any. */
  #fieldsReadFrom(node: RowNode): (string | undefined)[] {
    const readBy = (next: StatelessNode) => [
      ...next.kind === "merge" ? [] : next.onlyReads ?? [undefined],
      ...next.kind === "transform" && next.dropsOthers ? [] : this.#fieldsReadFrom(next),
    ];
    return [
      ...this.branches.filter(({ input }) => input === node).flatMap<string | undefined>(({ fields }) =>
        fields ?? [undefined]
      ),
      ...this.#followersOf(node).flatMap(readBy),
    ];
  }
}

function maxBatchEventsOf(transforms: readonly TransformNode[]): number {
  const expansionCount = transforms.filter(({ expands }) => expands).length;
  if (expansionCount > 0) return expansionCount === 1 ? MAX_EVENTS_EXPANDED_ONCE : MAX_EVENTS_EXPANDED_OFTEN;
  return transforms.some(({ onlyReads, lookup }) => !onlyReads && !lookup) ? MAX_EVENTS_AS_OBJECTS : MAX_BATCH_ROWS;
}

function rejecter(step: string, rejections: Rejections): Reject {
  return (origin, error) => {
    if (rejections.has(origin)) return;
    rejections.set(
      origin,
      Rejection.is(error) ? error : new Rejection(`the step ${step} threw: ${messageOf(error)}`),
    );
  };
}

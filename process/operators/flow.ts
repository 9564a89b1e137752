import { messageOf, UserError } from "../../support/errors.ts";
import type { Row } from "../api/columns.ts";
import { inputsOf, type RowNode, type StageNode, type StatelessNode } from "../api/graph.ts";
import { Rejection } from "../decode/event.ts";
import type { Resources } from "../plan/resources.ts";
import { BatchingContext } from "./lookup/batching_context.ts";
import type { Counter } from "./window/tally.ts";

/** How many events' keys go into one query. */
const MAX_ROWS_A_FETCH = 5000;
const MAX_ROWS_AN_EVENT = 100_000;

/** Where a stage's rows end up. */
export interface Branch<Item = unknown> {
  /** Of the step or the output. */
  readonly name: string;
  readonly input: RowNode;
  /** Those that it reads. Left out, it may read any. */
  readonly fields?: readonly string[];
  /** Whatever can fail is done here, before any branch has been added to. */
  prepare?(row: Row, timeMs: number): Item;
  /** Returns whether the row is late. */
  add(item: Item, timeMs: number, watermarkMs: number): boolean;
  asCounter?(): Counter | undefined;
}

/** A row, its time, and the watermark before it. */
export type TimedRow = readonly [row: Row, timeMs: number, watermarkMs: number];

type Push = (row: Row, timeMs: number) => void;

/** Takes one stage's rows through the steps without state, to each branch that they lead to. */
export class Flow {
  /** How many rows its branches have been given. Whoever reads it resets it. */
  givenCount = 0;
  /** Those of the stage's rows that anything reads, if that is known. */
  readonly wantedFields: ReadonlySet<string> | undefined;
  readonly #context: BatchingContext;
  readonly #push: Push;
  /** Where rows go straight to one branch, and nothing can fail. */
  readonly onlyBranch: Branch | undefined;
  /** Where the latest row got to. The two arrays are reused, and hold `#reachedCount` places. */
  readonly #reached: Branch[] = [];
  readonly #items: unknown[] = [];
  #reachedCount = 0;
  #runningStep = "";

  constructor(
    stage: StageNode,
    private readonly stateless: readonly StatelessNode[],
    private readonly branches: readonly Branch[],
    resources: Resources,
  ) {
    this.#context = new BatchingContext(resources);
    this.#push = this.#pushFrom(stage);
    const own = branches.filter(({ input }) => input === stage);
    const isDirect = own.length === 1 && !own[0].prepare && !stateless.some((next) => inputsOf(next).includes(stage));
    this.onlyBranch = isDirect ? own[0] : undefined;
    const wanted = new Set(this.#fieldsReadFrom(stage));
    this.wantedFields = wanted.has(undefined) ? undefined : wanted as Set<string>;
  }

  /** A row that is rejected, or that needs entries, has counted nowhere. After `fetchFor`, add the latter again. */
  add(row: Row, timeMs: number, watermarkMs: number): "on time" | "late" | "needs entries" | Rejection {
    if (this.onlyBranch) {
      this.givenCount++;
      return this.onlyBranch.add(row, timeMs, watermarkMs) ? "late" : "on time";
    }
    const rejection = this.#route(row, timeMs);
    if (this.#context.isMissingEntries) return "needs entries";
    if (rejection) return rejection;
    this.givenCount += this.#reachedCount;
    let isLateAnywhere = false;
    for (let index = 0; index < this.#reachedCount; index++) {
      if (this.#reached[index].add(this.#items[index], timeMs, watermarkMs)) isLateAnywhere = true;
    }
    return isLateAnywhere ? "late" : "on time";
  }

  /** Fetches what the last row lacked, and with it what the next ones will. */
  async fetchFor(upcoming: Iterator<TimedRow>, signal: AbortSignal): Promise<void> {
    for (const [row, timeMs] of Iterator.from(upcoming).take(MAX_ROWS_A_FETCH)) this.#route(row, timeMs);
    await this.#context.fetchMissing(signal);
  }

  /** Ends a batch of rows: the next asks the lookup tables again. */
  forgetFetched(): void {
    this.#context.forgetFetched();
  }

  async addAll(
    rows: readonly TimedRow[],
    onRejected: (rejection: Rejection, index: number) => void,
    signal: AbortSignal,
  ): Promise<void> {
    for (let index = 0; index < rows.length; index++) {
      if (index % MAX_ROWS_A_FETCH === 0) this.forgetFetched();
      let outcome;
      while ((outcome = this.add(...rows[index])) === "needs entries") {
        await this.fetchFor(rows.slice(index + 1, index + MAX_ROWS_A_FETCH).values(), signal);
      }
      if (outcome instanceof Rejection) onRejected(outcome, index);
    }
    this.forgetFetched();
  }

  #route(row: Row, timeMs: number): Rejection | undefined {
    this.#reachedCount = 0;
    try {
      this.#push(row, timeMs);
    } catch (error) {
      // A resource that is broken says nothing about the event.
      if (error instanceof UserError) throw error;
      return error instanceof Rejection
        ? error
        : new Rejection(`the step ${this.#runningStep} threw: ${messageOf(error)}`);
    }
  }

  /** Undefined stands for any. */
  #fieldsReadFrom(node: RowNode): (string | undefined)[] {
    return [
      ...this.branches.filter(({ input }) => input === node).flatMap<string | undefined>(({ fields }) =>
        fields ?? [undefined]
      ),
      ...this.stateless.filter((next) => inputsOf(next).includes(node))
        .flatMap((
          next,
        ) => [...next.kind === "merge" ? [] : next.onlyReads ?? [undefined], ...this.#fieldsReadFrom(next)]),
    ];
  }

  #pushThrough(node: StatelessNode): Push {
    const pushOn = this.#pushFrom(node);
    if (node.kind === "merge") return pushOn;
    return (row, timeMs) => {
      this.#runningStep = node.name;
      const result = node.apply(row, this.#context);
      if (Array.isArray(result)) { for (const one of result) pushOn(one, timeMs); }
      else if (result) pushOn(result, timeMs);
      if (this.#reachedCount > MAX_ROWS_AN_EVENT) {
        throw new Error(`the event has become over ${MAX_ROWS_AN_EVENT} rows`);
      }
    };
  }

  #pushFrom(node: RowNode): Push {
    const ends = this.branches.filter(({ input }) => input === node);
    const followers = this.stateless.flatMap((next) => inputsOf(next).flatMap((input) => input === node ? [next] : []));
    const pushes = [
      ...ends.map((branch): Push => (row, timeMs) => {
        this.#runningStep = branch.name;
        this.#items[this.#reachedCount] = branch.prepare ? branch.prepare(row, timeMs) : row;
        this.#reached[this.#reachedCount++] = branch;
      }),
      ...followers.map((next): Push => {
        const push = this.#pushThrough(next);
        const isSafe = ends.length + followers.length === 1 || (next.kind === "transform" && next.onlyReads);
        return isSafe ? push : (row, timeMs) => push({ ...row }, timeMs);
      }),
    ];
    if (pushes.length === 1) return pushes[0];
    return (row, timeMs) => {
      for (let index = 0; index < pushes.length; index++) pushes[index](row, timeMs);
    };
  }
}

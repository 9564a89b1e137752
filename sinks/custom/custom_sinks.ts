/** Runs the sinks that users wrote. A task commits its offset only after `write` has returned: at least once. */
import {
  type Chunk,
  decodeMessage,
  type Log,
  type Message,
  partitionsOf,
  recordsOf,
  runTaskGroup,
  type Task,
  type Write,
} from "../../log/mod.ts";
import type { Row } from "../../process/api/columns.ts";
import { Rejection } from "../../process/decode/event.ts";
import { deadLetterOfRow } from "../../process/formats/dead_letter.ts";
import { Outbox } from "../../process/operators/output/outbox.ts";
import { type CustomSinkPlan, taskName, watchedAs } from "../../process/plan/plan.ts";
import type { Topology } from "../../process/plan/topology.ts";
import type { TaskLogic } from "../../process/runner/task_logic.ts";
import { runTask } from "../../process/runner/task_runner.ts";
import { StateBudget } from "../../process/state/state_budget.ts";
import { messageOf, UnavailableError } from "../../support/errors.ts";
import type { Measures } from "../../support/meter.ts";
import { type Runtime, unlessAborted, waitFor } from "../../support/retry.ts";

const MAX_ROWS_A_WRITE = 1000;
const WRITE_TIMEOUT_MS = 60_000;

export interface CustomSinksOptions {
  readonly log: Log;
  readonly topology: Topology;
  readonly acceptGaps: boolean;
  onReadiness(isReady: boolean): void;
}

/** Runs this member's share of one pipeline's custom sinks, until the signal aborts. */
export function runCustomSinks(options: CustomSinksOptions, runtime: Runtime): Promise<void> {
  const { log, topology, onReadiness } = options;
  const taskOf = (sink: CustomSinkPlan, partition: number): Task => {
    const plan = { ...sink, name: `${sink.name}()` };
    const description = `the sink ${sink.name} of ${topology.plan.name}`;
    const spec = { ...options, budget: new StateBudget(Infinity), plan, partition, description, kind: "sink" } as const;
    return {
      run: (runtime, onRunning) =>
        runTask(
          { ...spec, createLogic: () => new CustomSinkTask(topology, sink, partition, runtime) },
          runtime,
          onRunning,
        ),
      watched: watchedAs(`The task for ${description}`, topology.plan, sink.stateTopic, partition),
    };
  };
  const tasks = new Map(topology.plan.customSinks.flatMap((sink) =>
    partitionsOf(topology.topic(sink.inputTopic))
      .map(({ partition }) => [taskName(sink.name, partition), taskOf(sink, partition)] as const)
  ));
  return runTaskGroup(log, runtime, { name: topology.plan.customSinkGroup, tasks: () => tasks, onReadiness });
}

class CustomSinkTask implements TaskLogic {
  readonly state = {};
  readonly stateBytes = 0;
  readonly isFull = false;
  readonly #outbox = new Outbox();
  #rowsTaken = 0;
  #measures = { eventsIn: 0, dead: 0 };

  constructor(
    private readonly topology: Topology,
    private readonly sink: CustomSinkPlan,
    private readonly partition: number,
    private readonly runtime: Runtime,
  ) {}

  async consume({ batches, fromOffset }: Chunk, nowMs: number): Promise<void> {
    const { topology, sink, partition } = this;
    const topicId = topology.topic(sink.inputTopic).id;
    const all = recordsOf(batches, fromOffset).flatMap((record) =>
      decodeMessage<Message<object, Row>>(sink.inputTopic, record).entries
        .map((row, index) => ({ row, id: `${topicId}-${partition}-${record.offset}-${index}` }))
    ).toArray();
    const origin = { stage: "sink", pipeline: topology.plan.name, table: `${sink.name}()` } as const;
    while (all.length > 0) {
      const taken = all.splice(0, MAX_ROWS_A_WRITE);
      const rejected = await waitFor(this.runtime, () => this.#write(taken));
      for (const [index, { reason }] of rejected) {
        this.#outbox.add(
          sink.deadTopic,
          0,
          deadLetterOfRow(reason, origin, taken[index].row, nowMs),
        );
      }
      this.#rowsTaken += taken.length;
      this.#measures.eventsIn += taken.length;
      this.#measures.dead += rejected.size;
    }
  }

  takeWrites(): Write[] {
    return this.#outbox.take();
  }

  takeMeasures(): Measures {
    const { eventsIn, dead } = this.#measures;
    this.#measures = { eventsIn: 0, dead: 0 };
    return { eventsIn, eventsOut: eventsIn - dead, dead };
  }

  progress(): { rowsTaken: number } {
    return { rowsTaken: this.#rowsTaken };
  }

  /** Returns the rows that it rejected, by index. */
  async #write(taken: readonly { row: Row; id: string }[]): Promise<Map<number, Rejection>> {
    const { sink: { name, write }, runtime } = this;
    const timeout = new AbortController();
    const giveUp = () => timeout.abort(new Error(`it did not return within ${WRITE_TIMEOUT_MS / 1000} s`));
    const cancelTimer = runtime.clock.setTimer(WRITE_TIMEOUT_MS, giveUp);
    const signal = AbortSignal.any([runtime.signal, timeout.signal]);
    const rejected = new Map<number, Rejection>();
    const reject = (index: number, reason: string) => {
      if (!taken[index]) throw new Error(`it rejected the row ${index}, and was given ${taken.length}`);
      rejected.set(index, new Rejection(`the sink ${name} rejected it: ${messageOf(reason)}`));
    };
    try {
      // Copies, since a call that fails may have changed them.
      const rows = structuredClone(taken.map(({ row }) => row)) as never[];
      await unlessAborted(Promise.resolve(write(rows, { ids: taken.map(({ id }) => id), signal, reject })), signal);
      return rejected;
    } catch (error) {
      throw new UnavailableError(`the sink ${name}`, messageOf(error));
    } finally {
      cancelTimer();
    }
  }
}

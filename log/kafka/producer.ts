import { FencedError, type Landing, nameOf, type TopicPartition, type Write } from "../log.ts";
import { type DraftBatch, draftsOf, sealBatch } from "../records/batch.ts";
import { addressText, type Cluster, REQUEST_TIMEOUT_MS } from "./cluster.ts";
import { brokerErrorOf, type Connection } from "./connection.ts";
import { Code, hasCode } from "./errors.ts";
import { type ProducedBatch, produceRequest } from "./requests.ts";

const SEQUENCE_MODULUS = 2 ** 31;

export interface ProducerSession {
  readonly producerId: string;
  readonly producerEpoch: number;
  readonly transactionalId?: string;
}

/**
 * Writes each batch exactly once. A batch is numbered within its partition when it is sealed, one is in flight for a
 * partition at a time, and a retry sends the same bytes to whichever broker leads then, which drops a repeat.
 * After a failure the numbering is in doubt, and the producer must not be used again.
 */
export class Producer {
  readonly #nextSequences = new Map<string, number>();

  constructor(private readonly cluster: Cluster, private readonly session: ProducerSession) {}

  static async withoutTransactions(cluster: Cluster, deadlineMs: number): Promise<Producer> {
    const newSession = (to: Connection) =>
      to.call((broker) => broker.initProducerId({ transactionalId: null, transactionTimeout: -1 }), deadlineMs);
    const attempt = () => cluster.askAnyBroker("metadata", newSession);
    return new Producer(cluster, await cluster.retrying("get a producer id", attempt, deadlineMs));
  }

  /** `deadlineMs` bounds the retries of each round. At most one write for each partition. */
  async produce(writes: readonly Write[], deadlineMs: number): Promise<Landing[]> {
    const landings = new Map<string, Landing>();
    const drafts = writes.map((write) => draftsOf(write));
    for (let round = 0; drafts.some((batches) => round < batches.length); round++) {
      const unacknowledged = new Set(
        writes.flatMap((write, index) => round < drafts[index].length ? [this.#seal(write, drafts[index][round])] : []),
      );
      await this.cluster.retrying(
        `write to ${[...new Set(writes.map((write) => write.topic))].join(", ")}`,
        () => this.#attempt(unacknowledged, landings, Math.min(deadlineMs, REQUEST_TIMEOUT_MS)),
        deadlineMs,
      );
    }
    return [...landings.values()];
  }

  #seal({ topic, partition }: TopicPartition, draft: DraftBatch): ProducedBatch {
    const { producerId, producerEpoch, transactionalId } = this.session;
    const key = nameOf({ topic, partition });
    const sequence = this.#nextSequences.get(key) ?? 0;
    this.#nextSequences.set(key, (sequence + draft.recordCount) % SEQUENCE_MODULUS);
    const producer = { id: BigInt(producerId), epoch: producerEpoch, sequence, isTransactional: !!transactionalId };
    return { topic, partition, bytes: sealBatch(draft, { timeMs: this.cluster.options.clock.nowMs(), producer }) };
  }

  async #attempt(unacknowledged: Set<ProducedBatch>, landings: Map<string, Landing>, timeoutMs: number): Promise<void> {
    const { cluster, session } = this;
    const routed = await Promise.all(
      unacknowledged.values().map(async (batch) => ({ batch, leader: await cluster.leaderOf(batch) })),
    );
    const outcomes = await Promise.allSettled(
      Map.groupBy(routed, ({ leader }) => addressText(leader)).values().map(async (routes) => {
        const batches = routes.map(({ batch }) => batch);
        const answers = await cluster.connection(routes[0].leader, "produce")
          .send(produceRequest(session.transactionalId, batches, timeoutMs), timeoutMs);
        const codes = new Map(answers.map((answer) => [nameOf(answer), answer.errorCode]));
        // A broker answers a repeat of one of its last five batches with that batch's offset, and with no error.
        for (const { errorCode, ...landing } of answers) if (errorCode === 0) landings.set(nameOf(landing), landing);
        let failedCode: number | undefined;
        for (const batch of batches) {
          const code = codes.get(nameOf(batch)) ?? Code.UNKNOWN_TOPIC_OR_PARTITION;
          if (code === 0 || code === Code.DUPLICATE_SEQUENCE_NUMBER) unacknowledged.delete(batch);
          else failedCode ??= code;
        }
        if (failedCode !== undefined) throw brokerErrorOf(failedCode);
      }),
    );
    for (const { topic } of unacknowledged) cluster.forgetLeaders(topic);
    const failed = outcomes.find((outcome) => outcome.status === "rejected");
    if (failed) throw fencedOr(failed.reason, session);
  }
}

export function fencedOr(error: unknown, { transactionalId }: ProducerSession): unknown {
  const isFenced = transactionalId && hasCode(error, Code.INVALID_PRODUCER_EPOCH, Code.PRODUCER_FENCED);
  return isFenced ? new FencedError(transactionalId) : error;
}

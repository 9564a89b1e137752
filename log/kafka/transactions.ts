import { UnavailableError } from "../../support/errors.ts";
import type { Write, Writer } from "../log.ts";
import type { BrokerApi } from "./broker_api.ts";
import { type Cluster, DEADLINE_MS } from "./cluster.ts";
import { ConnectionError } from "./errors.ts";
import { fencedOr, Producer } from "./producer.ts";

/** A transaction is open only while a commit is being written, so this need not cover any processing. */
const TRANSACTION_TIMEOUT_MS = 60_000;

/** The coordinator raises the id's epoch, and answers only once the last owner's transaction has ended. */
export async function fence(cluster: Cluster, transactionalId: string): Promise<Writer> {
  const askCoordinator = <T>(request: (broker: BrokerApi) => Promise<T>) =>
    cluster.askCoordinator({ transaction: transactionalId }, "control", request);

  const { producerId, producerEpoch } = await cluster.retrying(
    `take over ${transactionalId}`,
    () => askCoordinator((to) => to.initProducerId({ transactionalId, transactionTimeout: TRANSACTION_TIMEOUT_MS })),
  );
  const session = { transactionalId, producerId, producerEpoch };
  const producer = new Producer(cluster, session);

  const begin = (writes: readonly Write[]) => {
    const topics = Map.groupBy(writes, (write) => write.topic).entries()
      .map(([topic, group]) => ({ topic, partitions: group.map((write) => write.partition) })).toArray();
    return askCoordinator((broker) => broker.addPartitionsToTxn({ ...session, topics })).catch((error: unknown) => {
      throw fencedOr(error, session);
    });
  };
  const end = () =>
    askCoordinator((broker) => broker.endTxn({ ...session, transactionResult: true })).catch((error: unknown) => {
      // An unanswered EndTxn may yet arrive, and under this epoch would commit half of the next transaction.
      if (error instanceof ConnectionError) throw new UnavailableError(cluster.description, error.message);
      throw fencedOr(error, session);
    });

  return {
    async commit(writes) {
      await cluster.retrying(`begin a transaction of ${transactionalId}`, () => begin(writes));
      const landings = await producer.produce(writes, DEADLINE_MS);
      await cluster.retrying(`commit a transaction of ${transactionalId}`, end);
      return landings;
    },
  };
}

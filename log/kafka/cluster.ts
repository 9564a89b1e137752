import { sleep } from "../../support/clock.ts";
import { TransientError, UnavailableError, UserError } from "../../support/errors.ts";
import { backoffMs } from "../../support/retry.ts";
import type { TopicPartition } from "../log.ts";
import type { LogOptions } from "../options.ts";
import type { BrokerApi } from "./broker_api.ts";
import { type Address, brokerErrorOf, Connection, type Security } from "./connection.ts";
import { BrokerError, CertificateError, Code, ConnectionError, hasCode } from "./errors.ts";
import { type Metadata, metadataRequest, type TopicMetadata } from "./requests.ts";

export const REQUEST_TIMEOUT_MS = 15_000;
/** Longer than a cluster takes to replace a dead leader, so that a task rides that out without a restore. */
export const DEADLINE_MS = 30_000;
const METADATA_TIMEOUT_MS = 3000;

export interface KafkaOptions extends LogOptions {
  readonly brokers: readonly Address[];
  readonly security: Security;
  readonly replicationFactor?: number;
}

export type Coordinated = { readonly group: string } | { readonly transaction: string };

/** Finds the broker for a request, and decides what a failure means. */
export class Cluster {
  readonly description: string;
  readonly #closed = new AbortController();
  readonly #connections = new Map<string, Connection>();
  readonly #topics = new Map<string, Promise<TopicMetadata>>();
  readonly #coordinators = new Map<string, Address>();
  #knownBrokers: readonly Address[] = [];
  #lastResponsive: Address | undefined;

  constructor(readonly options: KafkaOptions) {
    this.description = `Kafka at ${options.brokers.map(addressText).join(",")}`;
  }

  /** A broker serves one connection's requests in turn, so those that wait long each get a lane of their own. */
  connection(address: Address, lane: string): Connection {
    if (this.#closed.signal.aborted) throw new UnavailableError(this.description, "the client has been closed");
    const key = `${addressText(address)} ${lane}`;
    let connection = this.#connections.get(key);
    if (!connection || connection.isClosed) {
      const { security, member, clock } = this.options;
      this.#connections.set(key, connection = new Connection(address, security, member.name, clock));
    }
    return connection;
  }

  /** Tries each broker that is known, until one answers. */
  async askAnyBroker<T>(lane: string, ask: (connection: Connection) => Promise<T>): Promise<T> {
    const all = [this.#lastResponsive ?? [], this.options.brokers, this.#knownBrokers].flat();
    let failure: ConnectionError | undefined;
    for (const address of new Map(all.map((address) => [addressText(address), address])).values()) {
      try {
        const answer = await ask(this.connection(address, lane));
        this.#lastResponsive = address;
        return answer;
      } catch (error) {
        if (!(error instanceof ConnectionError)) throw error;
        failure ??= error;
      }
    }
    if (!this.#closed.signal.aborted) {
      this.options.reporter.retrying(new UnavailableError(this.description, failure!.message));
    }
    throw failure;
  }

  async metadata(topic: string): Promise<Metadata> {
    const metadata = await this.askAnyBroker("metadata", (to) => to.send(metadataRequest(topic), METADATA_TIMEOUT_MS));
    this.#knownBrokers = metadata.brokers.map(({ host, port }) => ({ host, port }));
    return metadata;
  }

  async leaderOf({ topic, partition }: TopicPartition): Promise<Address> {
    let cached = this.#topics.get(topic);
    if (!cached) this.#topics.set(topic, cached = this.metadata(topic).then((metadata) => metadata.topic));
    try {
      const { errorCode, leaders } = await cached;
      if (!leaders[partition]) throw brokerErrorOf(errorCode || Code.LEADER_NOT_AVAILABLE);
      return leaders[partition];
    } catch (error) {
      this.forgetLeaders(topic);
      throw error;
    }
  }

  forgetLeaders(topic: string): void {
    this.#topics.delete(topic);
  }

  /** One attempt. */
  async askLeader<T>(at: TopicPartition, lane: string, request: (broker: BrokerApi) => Promise<T>): Promise<T> {
    try {
      return await this.connection(await this.leaderOf(at), lane).call(request, REQUEST_TIMEOUT_MS);
    } catch (error) {
      this.forgetLeaders(at.topic);
      throw error;
    }
  }

  /** One attempt. */
  async askCoordinator<T>(
    subject: Coordinated,
    lane: string,
    request: (broker: BrokerApi) => Promise<T>,
    timeoutMs = REQUEST_TIMEOUT_MS,
  ): Promise<T> {
    const query = "group" in subject
      ? { groupId: subject.group, coordinatorType: 0 }
      : { groupId: subject.transaction, coordinatorType: 1 };
    const key = `${query.coordinatorType} ${query.groupId}`;
    let address = this.#coordinators.get(key);
    if (!address) {
      const find = (to: Connection) => to.call((broker) => broker.findGroupCoordinator(query), METADATA_TIMEOUT_MS);
      const { host, port } = (await this.askAnyBroker("metadata", find)).coordinator;
      this.#coordinators.set(key, address = { host, port });
    }
    try {
      return await this.connection(address, lane).call(request, timeoutMs);
    } catch (error) {
      if (!hasCode(error, Code.CONCURRENT_TRANSACTIONS)) this.#coordinators.delete(key);
      throw error;
    }
  }

  /**
   * Repeats `attempt` while its failure may pass, for `deadlineMs` from the first. `action` completes "Cannot …" in a
   * message.
   */
  async retrying<T>(action: string, attempt: () => Promise<T>, deadlineMs = DEADLINE_MS): Promise<T> {
    const { clock } = this.options;
    let firstFailureMs: number | undefined;
    for (let failures = 0;; failures++) {
      try {
        return await attempt();
      } catch (error) {
        const mayPass = error instanceof ConnectionError || (error instanceof BrokerError && error.isRetriable);
        firstFailureMs ??= clock.monotonicMs();
        if (!mayPass || clock.monotonicMs() - firstFailureMs > deadlineMs) throw this.#explain(action, error);
        // It starts low because a commit that follows another meets CONCURRENT_TRANSACTIONS for a few milliseconds.
        await sleep(clock, backoffMs(failures, 2, 250), this.#closed.signal);
      }
    }
  }

  close(): void {
    this.#closed.abort();
    for (const connection of this.#connections.values()) connection.close();
  }

  #explain(action: string, error: unknown): unknown {
    if (error instanceof CertificateError) {
      return new UserError(
        `Cannot trust the certificate of ${this.description}: ${error.message}. ` +
          "For a private authority, set KAFKA_CA_FILE.",
      );
    }
    if (error instanceof ConnectionError) return new UnavailableError(this.description, error.message);
    if (!(error instanceof BrokerError)) return error;
    if (error.code === Code.SASL_AUTHENTICATION_FAILED) {
      return new UserError(
        `Cannot log in to ${this.description}: ${error.message}. ` +
          "Check KAFKA_USERNAME, KAFKA_PASSWORD and KAFKA_SASL_MECHANISM.",
      );
    }
    const message = `Cannot ${action}: ${error.message}`;
    if (error.isPermanent) return new UserError(`${message}, says ${this.description}.`);
    return error.isRetriable ? new UnavailableError(this.description, message) : new TransientError(message);
  }
}

export function addressText({ host, port }: Address): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

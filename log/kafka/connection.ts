/** The one file that touches kafkajs's internals, which is why its version is pinned. */
import { Buffer } from "node:buffer";
import { connect as connectTcp, isIP, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import Broker from "kafkajs/src/broker/index.js";
import ConnectionPool from "kafkajs/src/network/connectionPool.js";
import protocolErrors from "kafkajs/src/protocol/error.js";
import type { Clock } from "../../support/clock.ts";
import { messageOf } from "../../support/errors.ts";
import type { BrokerApi } from "./broker_api.ts";
import { BrokerError, CertificateError, Code, ConnectionError } from "./errors.ts";

const CONNECT_TIMEOUT_MS = 3000;
const KEEP_ALIVE_MS = 60_000;
const BYTES_OF_A_HANDSHAKE = 1024;

export interface Address {
  readonly host: string;
  readonly port: number;
}

export interface Security {
  /** PEM text. Without `ca`, the system's authorities are trusted. */
  readonly tls?: { readonly ca?: string };
  readonly sasl?: {
    readonly mechanism: "plain" | "scram-sha-256" | "scram-sha-512";
    readonly username: string;
    readonly password: string;
  };
}

/** A request that Tidemark encodes and decodes itself. */
export interface RawRequest<Response> {
  readonly apiKey: number;
  readonly apiVersion: number;
  readonly body: Uint8Array;
  decode(payload: Uint8Array): Response;
}

interface KafkajsBroker extends BrokerApi {
  connect(): Promise<void>;
  connectionPool: {
    pool: {
      requestQueue: { pending: unknown[]; scheduleCheckPendingRequests(): void; destroy(): void };
      send(exchange: unknown): Promise<{ payload: Uint8Array }>;
    }[];
  };
}

const silentLogger: object = { namespace: () => silentLogger, debug() {}, info() {}, warn() {}, error() {} };

/** One socket to one broker, which answers its requests in order. After a `ConnectionError` it is closed for good. */
export class Connection {
  readonly #broker: KafkajsBroker;
  readonly #connected: Promise<void>;
  readonly #inFlight = new Set<(error: Error) => void>();
  #socket: Socket | undefined;
  #closedBy: Error | undefined;

  constructor(private readonly address: Address, security: Security, clientId: string, private readonly clock: Clock) {
    const connectionPool = new ConnectionPool({
      ...address,
      clientId,
      sasl: security.sasl,
      logger: silentLogger,
      connectionTimeout: CONNECT_TIMEOUT_MS,
      // Its way of enforcing them wakes every connection ten times a second.
      enforceRequestTimeout: false,
      socketFactory: ({ onConnect }: { onConnect(): void }) => this.#openSocket(security, onConnect),
    } as never);
    this.#broker = new Broker({ connectionPool, logger: silentLogger } as never) as unknown as KafkajsBroker;

    // Left alone, an empty queue re-arms a timer with a negative delay for ever.
    const queue = this.#broker.connectionPool.pool[0].requestQueue;
    const schedule = queue.scheduleCheckPendingRequests.bind(queue);
    queue.scheduleCheckPendingRequests = () => queue.pending.length > 0 ? schedule() : undefined;

    this.#connected = this.#watch(() => this.#broker.connect(), 2 * CONNECT_TIMEOUT_MS);
    this.#connected.catch((error: Error) => this.close(error));
  }

  get isClosed(): boolean {
    return this.#closedBy !== undefined;
  }

  async call<T>(request: (broker: BrokerApi) => Promise<T>, timeoutMs: number): Promise<T> {
    await this.#connected;
    return await this.#watch(() => request(this.#broker), timeoutMs);
  }

  async send<T>({ apiKey, apiVersion, body, decode }: RawRequest<T>, timeoutMs: number): Promise<T> {
    const buffer = Buffer.from(body.buffer, body.byteOffset, body.length);
    const exchange = {
      // kafkajs takes anything with these two fields for its `Encoder`.
      request: { apiKey, apiVersion, encode: () => ({ buf: buffer, buffer }) },
      response: { decode: (payload: Uint8Array) => ({ payload }), parse: (decoded: unknown) => decoded },
    };
    const { payload } = await this.call(() => this.#broker.connectionPool.pool[0].send(exchange), timeoutMs);
    return decode(new Uint8Array(payload.buffer, payload.byteOffset, payload.length));
  }

  close(cause: Error = this.#failure("the connection was closed")): void {
    if (this.#closedBy) return;
    this.#closedBy = cause;
    for (const reject of this.#inFlight) reject(cause);
    this.#broker.connectionPool.pool[0].requestQueue.destroy();
    // With an error, so that kafkajs clears its own timers.
    this.#socket?.destroy(cause);
  }

  #openSocket({ tls }: Security, onConnect: () => void): Socket {
    if (this.#closedBy) throw this.#closedBy;
    const { host, port } = this.address;
    const socket = tls
      ? connectTls({ host, port, servername: isIP(host) ? undefined : host, ...tls }, onConnect)
      : connectTcp({ host, port }, onConnect);
    socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
    socket.on("error", (error: Error & { code?: string }) => {
      const isCertificate = /CERT|ISSUER|UNABLE_TO_VERIFY/i.test(`${error.code} ${error.message}`);
      this.close(isCertificate ? new CertificateError(error.message) : this.#failure(error.code ?? messageOf(error)));
    });
    socket.on("end", () => {
      // That is all a broker does to a client that has the wrong kind of security.
      const hint = socket.bytesRead < BYTES_OF_A_HANDSHAKE ? "; it may expect TLS or a login" : "";
      this.close(this.#failure(`the broker closed the connection${hint}`));
    });
    return this.#socket = socket;
  }

  #watch<T>(request: () => Promise<T>, timeoutMs: number): Promise<T> {
    if (this.#closedBy) return Promise.reject(this.#closedBy);
    const { promise, resolve, reject } = Promise.withResolvers<T>();
    const cancelTimer = this.clock.setTimer(timeoutMs, () => this.close(this.#failure(`no answer in ${timeoutMs} ms`)));
    this.#inFlight.add(reject);
    request().then(resolve, (error: KafkajsError) => {
      const refusal = refusalIn(error);
      if (refusal) reject(refusal);
      else this.close(this.#failure(messageOf(error)));
    });
    return promise.finally(() => {
      cancelTimer();
      this.#inFlight.delete(reject);
    });
  }

  #failure(reason: string): ConnectionError {
    return new ConnectionError(`${reason} (${this.address.host}:${this.address.port})`);
  }
}

interface KafkajsError extends Error {
  readonly type?: string;
  readonly code?: number;
  readonly retriable?: boolean;
  readonly errors?: KafkajsError[];
  readonly partitions?: { error: KafkajsError }[];
}

function refusalIn(thrown: KafkajsError): BrokerError | undefined {
  const error = thrown.errors?.[0] ?? thrown.partitions?.[0]?.error ?? thrown;
  if (error.name === "KafkaJSSASLAuthenticationError") {
    const isNetwork = /connection|not connected/i.test(error.message);
    return isNetwork ? undefined : new BrokerError(Code.SASL_AUTHENTICATION_FAILED, false, error.message);
  }
  if (error.type === undefined || error.code === undefined) return undefined;
  return new BrokerError(error.code, error.retriable === true, `${error.message} (${error.type})`);
}

export function brokerErrorOf(code: number): BrokerError {
  const { retriable, message, type } = protocolErrors.createErrorFromCode(code) as KafkajsError;
  return new BrokerError(code, retriable === true, `${message} (${type})`);
}

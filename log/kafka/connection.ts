/** The one file that touches kafkajs's internals, which is why its version is pinned. */
import type { Buffer } from "node:buffer";
import { connect as connectTcp, isIP, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import Broker from "kafkajs/src/broker/index.js";
import ConnectionPool from "kafkajs/src/network/connectionPool.js";
import protocolErrors from "kafkajs/src/protocol/error.js";
import type { Clock } from "../../support/clock.ts";
import { messageOf } from "../../support/errors.ts";
import { ByteWriter } from "../records/bytes.ts";
import type { BrokerApi } from "./broker_api.ts";
import { BrokerError, CertificateError, Code, ConnectionError } from "./errors.ts";
import { frameReader } from "./frames.ts";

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
  /** In parts, so that none need be copied. */
  readonly body: readonly Uint8Array[];
  decode(payload: Uint8Array): Response;
}

interface KafkajsConnection {
  readonly requestQueue: {
    readonly pending: unknown[];
    scheduleCheckPendingRequests(): void;
    push(request: unknown): void;
    fulfillRequest(answer: { size: number; correlationId: number; payload: Uint8Array }): void;
    destroy(): void;
  };
  /** Set while it is logging in. */
  readonly authHandlers: unknown;
  isAuthenticated(): boolean;
  authenticate(): Promise<void>;
  nextCorrelationId(): number;
  processData(bytes: Uint8Array): void;
}

interface KafkajsBroker extends BrokerApi {
  connect(): Promise<void>;
  connectionPool: { pool: KafkajsConnection[] };
}

const silentLogger: object = { namespace: () => silentLogger, debug() {}, info() {}, warn() {}, error() {} };

/** One socket to one broker, which answers its requests in order. After a `ConnectionError` it is closed for good. */
export class Connection {
  readonly #broker: KafkajsBroker;
  readonly #connected: Promise<void>;
  readonly #inFlight = new Set<(error: Error) => void>();
  #socket: Socket | undefined;
  #closedBy: Error | undefined;

  constructor(
    private readonly address: Address,
    security: Security,
    private readonly clientId: string,
    private readonly clock: Clock,
  ) {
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

  /** Through kafkajs's queue, but not its encoder, which would copy the body twice. */
  async send<T>({ apiKey, apiVersion, body, decode }: RawRequest<T>, timeoutMs: number): Promise<T> {
    const [connection] = this.#broker.connectionPool.pool;
    const { payload } = await this.call(async () => {
      if (!connection.isAuthenticated()) await connection.authenticate();
      const correlationId = connection.nextCorrelationId();
      const head = new ByteWriter().int16(apiKey).int16(apiVersion).int32(correlationId).string(this.clientId).finish();
      const parts = [
        new ByteWriter(4).int32(body.reduce((sum, part) => sum + part.length, head.length)).finish(),
        head,
        ...body,
      ];
      const sendRequest = () => {
        this.#socket!.cork();
        for (const part of parts) this.#socket!.write(part);
        this.#socket!.uncork();
      };
      return await new Promise<{ payload: Uint8Array }>((resolve, reject) =>
        connection.requestQueue.push({
          entry: { apiKey, apiVersion, correlationId, resolve, reject },
          expectResponse: true,
          sendRequest,
        })
      );
    }, timeoutMs);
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
      : connectTcp({ host, port, onread: frameReader((frame) => this.#take(frame)) }, onConnect);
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

  #take(frame: Buffer | undefined): void {
    const [connection] = this.#broker.connectionPool.pool;
    if (!frame) this.close(this.#failure("the answer is not Kafka's; it may expect TLS"));
    else if (connection.authHandlers || frame.length < 8) connection.processData(frame);
    else {
      const answer = { size: frame.length, correlationId: frame.readInt32BE(4), payload: frame.subarray(8) };
      connection.requestQueue.fulfillRequest(answer);
    }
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

/** The error codes of Kafka's protocol that Tidemark acts on. */
export const Code = {
  OFFSET_OUT_OF_RANGE: 1,
  UNKNOWN_TOPIC_OR_PARTITION: 3,
  LEADER_NOT_AVAILABLE: 5,
  ILLEGAL_GENERATION: 22,
  UNKNOWN_MEMBER_ID: 25,
  REBALANCE_IN_PROGRESS: 27,
  TOPIC_ALREADY_EXISTS: 36,
  INVALID_PARTITIONS: 37,
  INVALID_REPLICATION_FACTOR: 38,
  INVALID_CONFIG: 40,
  POLICY_VIOLATION: 44,
  DUPLICATE_SEQUENCE_NUMBER: 46,
  INVALID_PRODUCER_EPOCH: 47,
  CONCURRENT_TRANSACTIONS: 51,
  SASL_AUTHENTICATION_FAILED: 58,
  GROUP_ID_NOT_FOUND: 69,
  PRODUCER_FENCED: 90,
} as const;

/** Refusals that no retry mends. */
const PERMANENT_CODES = new Set([
  ...[10, 12, 18], // too large
  ...[17, 24, 42, 87], // an invalid name, request or record
  ...[23, 26, 32, 35, 37, 38, 40, 44, 50], // against the broker's version, settings or policy
  ...[29, 30, 31, 33, 34, 53], // not allowed
]);

/** A broker's own answer that it did not do what was asked. */
export class BrokerError extends Error {
  constructor(readonly code: number, readonly isRetriable: boolean, message: string) {
    super(message);
  }

  get isPermanent(): boolean {
    return PERMANENT_CODES.has(this.code);
  }
}

/** No answer came, so the request may or may not have been carried out. */
export class ConnectionError extends Error {}

/** The broker's certificate was not accepted. */
export class CertificateError extends Error {}

export function hasCode(error: unknown, ...codes: number[]): boolean {
  return error instanceof BrokerError && codes.includes(error.code);
}

/** For `catch`: lets those codes pass as success. */
export function ignoring(...codes: number[]): (error: unknown) => undefined {
  return (error) => {
    if (!hasCode(error, ...codes)) throw error;
  };
}

/** Checks an invariant. A failure is a fault in Tidemark, and stopping is better than a wrong number. */
export function assert(condition: unknown, invariant: string): asserts condition {
  if (!condition) throw new Error(`This should always hold, and does not: ${invariant}`);
}

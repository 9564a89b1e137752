/** A problem that only the user can put right. It is printed as one message, with no stack trace. */
export class UserError extends Error {
  override name = "UserError";
}

/** A problem that trying again cannot mend, or must not: the task stops until the user has decided. */
export class PermanentError extends UserError {}

/** A failure that passes: whoever catches it starts again from the last commit. */
export class TransientError extends Error {
  override name = "TransientError";
}

/** A service cannot be reached, or cannot serve yet. A write that ends so may or may not have been stored. */
export class UnavailableError extends TransientError {
  override name = "UnavailableError";

  constructor(readonly service: string, readonly reason: string) {
    super(`${service} is not available: ${reason}`);
  }
}

/** This never throws, whatever a user's function has thrown. */
export function messageOf(error: unknown): string {
  try {
    if (error instanceof AggregateError && error.message === "") return messageOf(error.errors[0]);
    return String(error instanceof Error ? error.message : error);
  } catch {
    return "a value that cannot be shown";
  }
}

/** What the operator is told. Only a fault in Tidemark itself gets its stack. */
export function explanationOf(error: unknown): string {
  const isForeseen = error instanceof UserError || error instanceof TransientError;
  return (!isForeseen && error instanceof Error && error.stack) || messageOf(error);
}

/** Quotes someone else's value for a message: cut short, and with no control characters. */
export function quote(value: unknown, maxLength = 60): string {
  if (typeof value === "object" && value !== null) return Array.isArray(value) ? "an array" : "an object";
  if (typeof value === "function") return "a function";
  if (typeof value !== "string") return String(value);
  return JSON.stringify(value.length > maxLength ? `${value.slice(0, maxLength)}…` : value);
}

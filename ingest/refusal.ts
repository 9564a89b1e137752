/** An answer to a request of which nothing is stored. */
export class Refusal extends Error {
  constructor(readonly status: number, message: string, readonly headers: Record<string, string> = {}) {
    super(message);
  }
}

export const RETRY_SOON = { "retry-after": "1" };

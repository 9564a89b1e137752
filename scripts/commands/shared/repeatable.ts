import { TransientError, UserError } from "../../../support/errors.ts";
import type { Runtime } from "../../../support/retry.ts";

/** For a command that can simply be run again. It says so after an outage or a Ctrl+C, and throws any other failure on. */
export function asRepeatable(work: string, { signal }: Runtime): (error: unknown) => never {
  const advice = `It is safe to run the ${work} again.`;
  return (error) => {
    if (error instanceof TransientError) throw new UserError(`${error.message}. ${advice}`);
    throw error === signal.reason ? new UserError(`The ${work} was stopped. ${advice}`) : error;
  };
}

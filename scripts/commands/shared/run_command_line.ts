import type { Command } from "commander";
import { Stopped } from "../../../runtime/system/lifecycle.ts";
import { say } from "../../../runtime/system/terminal.ts";
import { TransientError, UserError } from "../../../support/errors.ts";

/** Runs the command line and exits. Only a fault in Tidemark itself gets a stack trace. */
export async function runCommandLine(program: Command): Promise<never> {
  try {
    await program.parseAsync(Deno.args, { from: "user" });
  } catch (error) {
    if (error instanceof Stopped) Deno.exit(0);
    if (error instanceof UserError || error instanceof TransientError) say(error.message, "error");
    else if (error instanceof Deno.errors.NotCapable) say(`Deno has not allowed this: ${error.message}.`, "error");
    else say(Deno.inspect(error), "error");
    Deno.exit(1);
  }
  Deno.exit(0);
}

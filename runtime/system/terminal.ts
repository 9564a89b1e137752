import { toBytes } from "../../support/text.ts";

/** Events' text must not steer the terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (control) => `\\x${control.charCodeAt(0).toString(16).padStart(2, "0")}`);
}

let isJson = false;

/** From now on each message is an object on one line, for a log collector. */
export function sayAsJson(): void {
  isJson = true;
}

/** One message to standard error. */
export function say(message: string, level: "info" | "warn" | "error" = "info"): void {
  if (!isJson) return console.error(message.split("\n").map(printable).join("\n"));
  console.error(
    JSON.stringify({ time: new Date().toISOString(), level, message: message.trim().replace(/\s+/g, " ") }),
  );
}

/** Lines of results to standard output. A reader that has had enough, like `head`, ends the command quietly. */
export function printLines(lines: Iterable<string>): void {
  let pending = "";
  const flush = () => {
    for (let bytes = toBytes(pending); bytes.length > 0;) bytes = bytes.subarray(Deno.stdout.writeSync(bytes));
    pending = "";
  };
  try {
    for (const line of lines) if ((pending += `${line}\n`).length > 65_536) flush();
    flush();
  } catch (error) {
    if (!(error instanceof Deno.errors.BrokenPipe)) throw error;
    Deno.exit(0);
  }
}

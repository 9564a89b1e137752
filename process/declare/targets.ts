import { checkName, checkTopic } from "./checks.ts";

/** Where results go. */
export interface Target {
  /** @internal */
  readonly kind: "table" | "topic";
  /** @internal */
  readonly name: string;
}

/** A Postgres table, created when missing. Its rows show while their window is open, and late events amend them. */
export function postgresTable(name: string): Target {
  return { kind: "table", name: checkName("a table", name) };
}

/** A topic, created when missing. It gets each row once, as JSON, when its window closes, without late events. */
export function topic(name: string): Target {
  return { kind: "topic", name: checkTopic(name) };
}

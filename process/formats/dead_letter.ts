import { inspect } from "node:util";
import type { NewRecord } from "../../log/mod.ts";
import { toExactJson } from "../../support/exact_json.ts";
import { toBytes, toText, toTextIfUtf8 } from "../../support/text.ts";
import { formatTime } from "../../support/time.ts";
import { carriable } from "../api/value_checks.ts";

const FORMAT = 1;
/** Twice the largest event, and in base64 still within a broker's default limit. */
const MAX_KEPT_BYTES = 512 * 1024;

export type Origin =
  | { readonly stage: "ingest"; readonly line: number; readonly request?: string }
  | {
    readonly stage: "process";
    readonly pipeline: string;
    readonly topic: string;
    readonly topic_id: string;
    readonly partition: number;
    readonly offset: number;
    /** Of an event in an envelope, its place in that, from 0. */
    readonly element?: number;
  }
  | { readonly stage: "step"; readonly pipeline: string; readonly step: string }
  | { readonly stage: "sink"; readonly pipeline: string; readonly table: string };

/** One JSON record of a `TOPIC.dead`. */
export interface DeadLetter {
  readonly format: number;
  readonly reason: string;
  readonly origin: Origin;
  readonly received_at: string;
  /** The original, when it is UTF-8 text. Otherwise it is in `base64`. */
  readonly text?: string;
  readonly base64?: string;
  /** The original's whole size, when only its beginning is kept. */
  readonly truncated_from_bytes?: number;
}

export function deadLetter(reason: string, origin: Origin, original: Uint8Array, receiptMs: number): NewRecord {
  const kept = original.subarray(0, MAX_KEPT_BYTES);
  const text = toTextIfUtf8(kept);
  // Escapes can make text six times as long as it was.
  const fitsAsText = text !== undefined && JSON.stringify(text).length - text.length < MAX_KEPT_BYTES / 2;
  const letter: DeadLetter = {
    format: FORMAT,
    reason,
    origin,
    received_at: formatTime(receiptMs),
    ...fitsAsText ? { text } : { base64: kept.toBase64() },
    ...kept.length < original.length ? { truncated_from_bytes: original.length } : {},
  };
  return { value: toBytes(JSON.stringify(letter)) };
}

/** The dead letter of a row that a step or a sink was given. This never throws, whatever the row holds. */
export function deadLetterOfRow(reason: string, origin: Origin, row: unknown, nowMs: number): NewRecord {
  return deadLetter(reason, origin, toBytes(textOf(row)), nowMs);
}

/** A row that JSON would not carry whole is shown as a debugger would show it. */
function textOf(row: unknown): string {
  try {
    return toExactJson(carriable(row));
  } catch {
    try {
      return inspect(row, { depth: 8, breakLength: Infinity, customInspect: false });
    } catch {
      return "a row that cannot be shown";
    }
  }
}

/** Undefined for a record that is no dead letter of this format. */
export function readDeadLetter(value: Uint8Array): DeadLetter | undefined {
  try {
    const letter = JSON.parse(toText(value));
    return letter.format === FORMAT && typeof letter.origin?.stage === "string" ? letter : undefined;
  } catch {
    return undefined;
  }
}

export function originalOf({ text, base64 }: DeadLetter): Uint8Array {
  return text === undefined ? Uint8Array.fromBase64(base64 ?? "") : toBytes(text);
}

import { toText } from "../../support/text.ts";
import { looksLikeAccessLog } from "./access_log.ts";
import { type CsvHeader, findHeader } from "./csv.ts";
import { utf8OrLegacyText } from "./encoding.ts";
import { looksLikeStationFeed } from "./gbfs.ts";
import { looksLikeLoadBalancerLog } from "./load_balancer_log.ts";
import { LINE_FEED } from "./record.ts";
import { looksLikeW3cLog } from "./w3c_log.ts";

export const INPUT_FORMATS = ["json", "csv", "combined", "w3c", "elb", "gbfs"] as const;
export type InputFormat = typeof INPUT_FORMATS[number];

export const FORMAT_SAMPLE_BYTES = 64 * 1024;

export interface Detected {
  readonly format: InputFormat | undefined;
  /** Where it could be CSV. */
  readonly header: CsvHeader | undefined;
  /** Whether more of the input would change nothing, so that a slow pipe need not be waited for. */
  readonly isSure: boolean;
}

/** By majority, so that a broken first line does not decide. Without `isKnownColumn`, it is never CSV. */
export function detectFormat(sample: Uint8Array, isKnownColumn?: (name: string) => boolean): Detected {
  const start = sample.subarray(0, FORMAT_SAMPLE_BYTES);
  const lineEnd = start.includes(LINE_FEED) ? /\r?\n/ : "\r";
  // The last character may be cut short, which says nothing about the encoding.
  const wholeLines = start.subarray(0, Math.max(start.lastIndexOf(LINE_FEED), start.lastIndexOf(0x0d)) + 1);
  const lines = `${utf8OrLegacyText(wholeLines)}${toText(start.subarray(wholeLines.length))}`.split(lineEnd, 100);
  const header = isKnownColumn && findHeader(lines, isKnownColumn);
  const sure = (format: InputFormat) => ({ format, header, isSure: true });
  if (looksLikeStationFeed(sample)) return sure("gbfs");
  if (looksLikeW3cLog(lines)) return sure("w3c");

  const votesFor = (looksLike: (line: string) => boolean) => lines.filter((line) => looksLike(line.trim())).length;
  const [[format, votes]] = ([
    ["json", votesFor((line) => /^(\{|\[\s*($|[{\]]))/.test(line))],
    ["combined", votesFor(looksLikeAccessLog)],
    ["elb", votesFor(looksLikeLoadBalancerLog)],
  ] as const).toSorted((a, b) => b[1] - a[1]);
  const firstLine = lines.find((line) => line.trim() !== "") ?? "";
  // A cell of CSV may hold JSON or a log's line. A line of JSON may be a list of names.
  if (header && header.knownCount > 1 && !/^\s*[[{]/.test(firstLine)) return sure("csv");
  // An indented feed shows what it is only some lines down.
  if (votes > 0) return { format, header, isSure: !/^[\s[]*\{[^}]*$/.test(toText(start)) };
  return { format: header && "csv", header, isSure: false };
}

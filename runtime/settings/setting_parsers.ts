/** Each parser throws `Expected` to say what it wanted. */
import type { Address } from "../../log/kafka/connection.ts";
import { isTopicName, TOPIC_FORM } from "../../process/api/checks.ts";
import { networkIn } from "../../support/address.ts";
import { DURATION_FORM, parseDurationMs } from "../../support/duration.ts";
import { parseTimeMs, TIME_FORM } from "../../support/time.ts";
import { userPath } from "../system/paths.ts";

export class Expected extends Error {}

export function text(value: string): string {
  return value;
}

export function wholeNumber(min: number, max: number): (value: string) => number {
  return (value) => {
    if (/^\d+$/.test(value) && Number(value) >= min && Number(value) <= max) return Number(value);
    throw new Expected(`a whole number from ${min} to ${max}`);
  };
}

export const port: (value: string) => number = wholeNumber(0, 65535);

export function positiveNumber(value: string): number {
  if (Number(value) > 0 && Number.isFinite(Number(value))) return Number(value);
  throw new Expected("a number above 0");
}

export function durationMs(value: string): number {
  const parsedMs = parseDurationMs(value);
  if (parsedMs) return parsedMs;
  throw new Expected(DURATION_FORM);
}

export function timeMs(value: string): number {
  const parsedMs = parseTimeMs(value);
  if (parsedMs !== undefined) return parsedMs;
  throw new Expected(TIME_FORM);
}

export function day(value: string): string {
  if (/^\d{4}-\d\d-\d\d$/.test(value) && parseTimeMs(value) !== undefined) return value;
  throw new Expected("a day such as 2026-03-01");
}

export function timeZone(value: string): string {
  try {
    return Temporal.Now.zonedDateTimeISO(value).timeZoneId;
  } catch {
    throw new Expected("a zone such as Europe/Paris, or an offset such as +01:00");
  }
}

export function oneOf<const T extends string>(...choices: T[]): (value: string) => T {
  return (value) => {
    const choice = choices.find((choice) => choice === value.toLowerCase());
    if (choice) return choice;
    throw new Expected(`one of ${choices.join(", ")}`);
  };
}

export function yesOrNo(value: string): boolean {
  return ["true", "1"].includes(oneOf("true", "false", "1", "0")(value));
}

export function topicName(value: string): string {
  if (isTopicName(value)) return value;
  throw new Expected(TOPIC_FORM);
}

export function existingFile(value: string): string {
  try {
    if (Deno.statSync(userPath(value)).isFile) return userPath(value);
  } catch {
    // The same message serves.
  }
  throw new Expected("the path of a file that exists");
}

export function httpUrl(value: string): string {
  const url = URL.parse(value.includes("://") ? value : `http://${value}`);
  if (url && /^https?:$/.test(url.protocol)) return url.href;
  throw new Expected("a URL such as http://127.0.0.1:8080");
}

export function s3Endpoint(value: string): string {
  const { href, username, search, hash } = new URL(httpUrl(value));
  if (username + search + hash === "") return href;
  throw new Expected("a URL such as http://127.0.0.1:9000, with no key and no query in it");
}

export const bucketName: (value: string) => string = matching(
  /^[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]$/,
  "a bucket's name: 3 to 63 lower-case letters, digits, dots and dashes",
);
export const regionName: (value: string) => string = matching(/^[\w-]{1,64}$/, "a region such as eu-west-3");
export const headerText: (value: string) => string = matching(/^[!-~]+$/, "ASCII text with no space or line break");

export const headerName: (value: string) => string = matching(/^[\w-]+$/, "a header's name, such as CF-Connecting-IP");

export function origin(value: string): string {
  const url = URL.parse(value);
  if (url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/` && !value.includes("*")) return url.origin;
  throw new Expected("origins such as https://example.com, with no path and no wildcard");
}

export function network(value: string): string {
  if (networkIn(value)) return value;
  throw new Expected("addresses or networks, such as 10.0.0.0/8");
}

export function listOf<T>(parseItem: (value: string) => T): (value: string) => T[] {
  return (value) => {
    const items = value.split(",").map((item) => item.trim()).filter(Boolean);
    if (items.length > 0) return items.map(parseItem);
    throw new Expected("one or more values, separated by commas");
  };
}

function matching(pattern: RegExp, expected: string): (value: string) => string {
  return (value) => {
    if (pattern.test(value)) return value;
    throw new Expected(expected);
  };
}

const KAFKA_BROKER = /^(?:([a-z_+]+):\/\/)?(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::(\d{1,5}))?\/?$/i;
const PLAIN_SCHEMES = ["kafka", "plaintext", "sasl_plaintext"];
const TLS_SCHEMES = ["kafka+ssl", "kafkas", "ssl", "sasl_ssl"];

export function kafkaUrl(value: string): { brokers: Address[]; usesTls: boolean } {
  let usesTls = false;
  const brokers = value.split(",").map((part) => {
    const [, scheme = "kafka", ipv6, name, port = "9092"] = KAFKA_BROKER.exec(part.trim()) ?? [];
    const isKnownScheme = [...PLAIN_SCHEMES, ...TLS_SCHEMES].includes(scheme.toLowerCase());
    if (!(ipv6 ?? name) || !isKnownScheme || Number(port) < 1 || Number(port) > 65535) {
      throw new Expected("brokers as HOST:PORT, separated by commas, with ssl:// in front for TLS");
    }
    usesTls ||= TLS_SCHEMES.includes(scheme.toLowerCase());
    return { host: ipv6 ?? name, port: Number(port) };
  });
  return { brokers, usesTls };
}

/** Also reads a JDBC URL, whose credentials and schema are query parameters. */
export function postgresUrl(value: string): string {
  const url = URL.parse(value.replace(/^jdbc:/i, ""));
  if (!url || !/^postgres(ql)?:$/.test(url.protocol) || url.hostname === "") {
    throw new Expected(
      "a URL such as postgres://USER:PASSWORD@HOST:5432/DATABASE, with any #, / or ? in the password percent-encoded",
    );
  }
  const take = (name: string) => {
    const parameter = url.searchParams.get(name);
    url.searchParams.delete(name);
    return parameter ?? "";
  };
  const [user, password, schema] = ["user", "password", "currentSchema"].map(take);
  url.username ||= encodeURIComponent(user);
  url.password ||= encodeURIComponent(password);
  if (schema) url.searchParams.set("search_path", schema);
  return url.href;
}

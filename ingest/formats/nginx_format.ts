/** Reads lines by an nginx `log_format` (https://nginx.org/en/docs/http/ngx_http_log_module.html). */
import { quote, UserError } from "../../support/errors.ts";
import { hitOf } from "./hit_fields.ts";
import type { Parsed } from "./lines.ts";
import { isSecretName, unescaped } from "./log_text.ts";

const VARIABLE = /\$(?:\{(\w+)\}|(\w+))/g;

/** Variables that may hold what follows them, or that nothing need follow. */
const SHAPES: readonly (readonly [name: RegExp, value: RegExp])[] = [
  [/^time_local$/, /\S{20} [+-]\d{4}/y],
  [/^time_iso8601$/, /[\d-]{10}T[\d:]{8}(?:[+-]\d\d:\d\d|Z)/y],
  [/^request$/, /[A-Z]+ [^ "]+ HTTP\/\d(?:\.\d)?/y],
  [/forwarded_for$|^upstream_/, /[^\s,"|;]+(?:(?:, ?| : )[^\s,"|;]+){1,50}/y],
  [/^(scheme|request_method)$/, /[A-Za-z]+/y],
  [/^(host|http_host|server_name)$/, /[\w.:[\]-]+(?=\/)/y],
  [/^is_args$/, /\??/y],
];
const BEFORE_QUERY = /[^\s?"]*/y;

interface Part {
  readonly name: string;
  readonly shape: RegExp | undefined;
  /** The text between it and the next variable. */
  readonly after: string;
}

/** `format` is the string, or the whole directive. Each variable ends where the text after it first comes, so time is linear. */
export function compileLogFormat(format: string): (line: string) => Parsed {
  const [opening, ...pieces] = templateOf(format).split(VARIABLE);
  const parts: Part[] = [];
  for (let at = 0; at < pieces.length; at += 3) {
    const [name, after, next] = [pieces[at] ?? pieces[at + 1], pieces[at + 2], pieces[at + 3] ?? pieces[at + 4]];
    const shape = after === "" && next === "is_args"
      ? BEFORE_QUERY
      : SHAPES.find(([pattern]) => pattern.test(name))?.[1];
    if (after === "" && next && !shape) {
      throw new UserError(`Cannot use that --log-format: nothing shows where $${name} ends and $${next} begins.`);
    }
    parts.push({ name, shape, after });
  }
  if (parts.length === 0) {
    throw new UserError(
      "--log-format must be an nginx log_format, such as '$remote_addr [$time_local] \"$request\"'. Put it in single quotes.",
    );
  }

  return (line) => {
    if (!line.startsWith(opening)) return `it does not begin with ${quote(opening)}, as --log-format does`;
    const variables = new Map<string, string>();
    let at = opening.length;
    for (const part of parts) {
      const end = endOf(part, line, at, part === parts.at(-1));
      if (end < 0) return `it does not fit --log-format: no ${quote(part.after)} comes after $${part.name}`;
      if (!isSecretName(part.name)) variables.set(part.name, unescaped(line.slice(at, end)));
      at = end + part.after.length;
    }
    const fields = Object.fromEntries(variables);
    const hit = Object.entries(hitOf(fields)).filter(([, value]) => value !== undefined);
    return Object.fromEntries([...variables, ...hit]);
  };
}

function endOf({ shape, after }: Part, line: string, start: number, isLast: boolean): number {
  if (after === "" && isLast) return line.length;
  // A list is told by its commas, which then cannot also part the variables.
  if (shape && !(after.startsWith(",") && shape.source.includes(","))) {
    shape.lastIndex = start;
    if (shape.test(line) && line.startsWith(after, shape.lastIndex)) return shape.lastIndex;
  }
  if (after === "") return start;
  if (!after.startsWith('"')) return line.indexOf(after, start);
  for (let at = start; at < line.length; at += line[at] === "\\" ? 2 : 1) if (line.startsWith(after, at)) return at;
  return -1;
}

/** In nginx.conf it is a name, perhaps an `escape=`, and strings that are joined. */
function templateOf(format: string): string {
  const directive = /^\s*log_format\s+\S+\s+(?:escape=\w+\s+)?/.exec(format);
  const rest = format.slice(directive?.[0].length);
  const strings = directive || /^\s*'/.test(rest)
    ? [...rest.matchAll(/'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)"/gs)]
    : [];
  const template = strings.length > 0 ? strings.map(([, single, double]) => single ?? double).join("") : rest;
  return template.replace(/\\([t"'\\])/g, (_, escaped) => escaped === "t" ? "\t" : escaped);
}

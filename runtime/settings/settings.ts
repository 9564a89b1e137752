/** Reads settings. A flag wins over the environment, and the environment over `.env`. */
import { parseEnv } from "node:util";
import { type Command, Option } from "commander";
import { messageOf, quote, UserError } from "../../support/errors.ts";
import { userPath } from "../system/paths.ts";
import { isGranted } from "../system/permissions.ts";
import { type Definition, DEFINITIONS, type SettingName, type Settings } from "./setting_definitions.ts";
import * as parse from "./setting_parsers.ts";

export * from "./setting_definitions.ts";

/**
 * Gives the command those settings' flags and help. The function returned reads them, and the `unlisted` ones from the
 * environment alone. The others keep their defaults.
 */
export function useSettings(
  command: Command,
  names: readonly SettingName[],
  unlisted: readonly SettingName[] = [],
): () => Settings {
  const options = new Map<string, Option>();
  const withoutFlag: string[] = [];
  for (const name of names) {
    const { env, flag, help, fallback }: Definition = DEFINITIONS[name];
    const defaultNote = fallback === undefined || fallback === "false" ? [] : [`default: ${fallback}`];
    if (flag) {
      options.set(name, new Option(flag, `${help} (${[env, ...defaultNote].join(", ")})`));
      command.addOption(options.get(name)!);
    } else withoutFlag.push(`  ${env.padEnd(26)}${help}${defaultNote.map((note) => ` (${note})`)}`);
  }
  if (withoutFlag.length > 0) {
    command.addHelpText("after", `\nFrom the environment or .env only:\n${withoutFlag.join("\n")}`);
  }

  return () => {
    const file = readDotEnv();
    const read = (name: SettingName, definition: Definition) => {
      const option = options.get(name);
      const sources: [origin: string, value: unknown][] = [
        [option?.long ?? "", option && command.getOptionValue(option.attributeName())],
        [definition.env, Deno.env.get(definition.env)],
        [`${definition.env} in .env`, file[definition.env]],
      ];
      // An empty value, as compose passes for a variable that is not set, means the default.
      const given = [...names, ...unlisted].includes(name)
        ? sources.find(([, value]) => value !== undefined)
        : undefined;
      const [origin, value] = given?.[1] ? given : [definition.env, definition.fallback];
      return value === undefined ? undefined : parseSetting(origin, String(value), definition);
    };
    const entries = Object.entries(DEFINITIONS).map((
      [name, definition],
    ) => [name, read(name as SettingName, definition)]);
    return Object.fromEntries(entries) as Settings;
  };
}

/** The text of a setting that a pipeline has declared, and which therefore is not in the table. */
export function declaredSetting(env: string): string | undefined {
  return (Deno.env.get(env) ?? readDotEnv()[env]) || undefined;
}

/** `origin` is the flag or variable that the value came from. */
export function parseSetting<T>(
  origin: string,
  value: string,
  how: { parse(value: string): T; isSensitive?: boolean },
): T {
  try {
    return how.parse(value);
  } catch (error) {
    if (!(error instanceof parse.Expected)) throw error;
    // A URL may hold a password or a key.
    throw new UserError(
      `${origin} must be ${error.message}${how.isSensitive || /[@?]/.test(value) ? "" : `, not ${quote(value)}`}.`,
    );
  }
}

/** For commander: parses the value of a flag that is not a setting. */
export function flagValue<T>(flag: string, parseValue: (value: string) => T): (value: string) => T {
  return (value) => parseSetting(flag, value, { parse: parseValue });
}

function readDotEnv(): Record<string, string | undefined> {
  if (!isGranted({ name: "read", path: userPath(".env") })) return {};
  try {
    return parseEnv(Deno.readTextFileSync(userPath(".env")).replace(/^\ufeff/, "")) as Record<string, string>;
  } catch (error) {
    // A folder of that name is a Python environment.
    if (error instanceof Deno.errors.NotFound || error instanceof Deno.errors.IsADirectory) return {};
    throw new UserError(`Cannot read .env: ${messageOf(error)}`);
  }
}

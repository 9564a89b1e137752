/** The flags by which `send`, `batch` and `load` are told how to read a file. */
import { type Command, Option } from "commander";
import type { ConventionFlags } from "../../ingest/formats/conventions.ts";
import { INPUT_FORMATS, type InputFormat } from "../../ingest/formats/detect_format.ts";
import type { Parsed } from "../../ingest/formats/lines.ts";
import { compileLogFormat } from "../../ingest/formats/nginx_format.ts";
import { DECIMAL_MARKS } from "../../ingest/formats/number_spellings.ts";
import { DATE_ORDERS } from "../../ingest/formats/time_spellings.ts";
import { quote, UserError } from "../../support/errors.ts";
import { timeZone } from "../settings/setting_parsers.ts";
import { flagValue } from "../settings/settings.ts";

export interface FileFlags extends ConventionFlags {
  readonly set?: Map<string, string>;
  readonly rename?: Map<string, string>;
  readonly inputFormat?: InputFormat;
  readonly logFormat?: (line: string) => Parsed;
}

export function addFileOptions(command: Command): Command {
  const pairs = (flag: string, form: string) => (pair: string, earlier?: Map<string, string>) => {
    const at = pair.indexOf("=");
    if (at < 1) throw new UserError(`${flag} must be ${form}, not ${quote(pair)}.`);
    return new Map(earlier).set(pair.slice(0, at), pair.slice(at + 1));
  };
  return command
    .option(
      "--set <field=value>",
      "a value for a field that the file lacks; can be repeated",
      pairs("--set", "FIELD=VALUE"),
    )
    .option("--rename <old=new>", "read a field under another name; can be repeated", pairs("--rename", "OLD=NEW"))
    .addOption(new Option("--input-format <format>", "in place of telling it from the content").choices(INPUT_FORMATS))
    .addOption(
      new Option("--log-format <format>", "an nginx log_format string").argParser(compileLogFormat).conflicts(
        "inputFormat",
      ),
    )
    .option("--time-zone <zone>", "the zone of times that have none (default: UTC)", flagValue("--time-zone", timeZone))
    .addOption(new Option("--date-order <order>", "of dates such as 03/04/2026").choices(DATE_ORDERS))
    .addOption(new Option("--decimal-mark <mark>", "of numbers such as 1,234").choices(DECIMAL_MARKS));
}

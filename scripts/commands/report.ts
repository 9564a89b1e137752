import { Command, Option } from "commander";
import type { Scalar } from "../../process/api/columns.ts";
import { day } from "../../runtime/settings/setting_parsers.ts";
import { flagValue, POSTGRES_SETTINGS, useSettings } from "../../runtime/settings/settings.ts";
import { stoppableRuntime } from "../../runtime/system/lifecycle.ts";
import { say } from "../../runtime/system/terminal.ts";
import { UserError } from "../../support/errors.ts";
import { OUTPUT_FORMATS, type OutputFormat, printRows } from "./shared/print_rows.ts";

const COLUMNS = [
  "day",
  "rank",
  "country",
  "city",
  "hits",
  "country_hits",
  "share_percent",
  "hits_day_before",
  "hits_day_after",
  "change",
];
const BAR_CHARS = 20;
const EIGHTHS = " ▏▎▍▌▋▊▉";

export function reportCommand(): Command {
  const command = new Command("report")
    .description("show the ten cities that sent the most web traffic on a day")
    .option("--day <date>", "a day in UTC, as YYYY-MM-DD (default: the newest)", flagValue("--day", day))
    .addOption(new Option("--format <format>", "how to print it").choices(OUTPUT_FORMATS).default("table"));
  const readSettings = useSettings(command, ["dataDir", ...POSTGRES_SETTINGS]);
  return command.action(async (flags: { day?: string; format: OutputFormat }) => {
    const { withDatabase } = await import("../../runtime/open_database.ts");
    await withDatabase(readSettings(), stoppableRuntime(), async (database) => {
      const dayOf = (end: string) => `(${end}(window_start) at time zone 'UTC')::date as ${end}`;
      const [span] = await database.readOnly(`select ${dayOf("min")}, ${dayOf("max")} from web_traffic_by_location`);
      if (!span?.max) {
        throw new UserError(
          `There is no web traffic in ${database.description} yet: run \`start\`, and \`send\` it a log.`,
        );
      }
      const chosen = flags.day ?? span.max;
      const query = `select ${COLUMNS} from web_traffic_contribution where day = '${chosen}' order by rank`;
      const rows = await database.readOnly(query, "10min") as Record<string, Scalar>[];
      if (rows.length === 0) {
        say(`No hit on ${chosen} has a known city. There is traffic from ${span.min} to ${span.max}.`);
      }
      if (flags.format === "table" && Deno.stdout.isTerminal() && rows.length > 0) return printWithBars(rows);
      printRows(flags.format, COLUMNS, rows);
    });
  });
}

/** The day goes above the table, to leave room for the bars. */
function printWithBars(rows: readonly Record<string, Scalar>[]): void {
  say(`Hits on ${rows[0].day}, in UTC. IP geolocation by DB-IP, https://db-ip.com\n`);
  const barOf = (hits: Scalar) => {
    const eighths = Math.max(1, Math.round(8 * BAR_CHARS * Number(hits) / Number(rows[0].hits)));
    return `${"█".repeat(Math.floor(eighths / 8))}${EIGHTHS[eighths % 8]}`.trimEnd();
  };
  printRows(
    "table",
    [...COLUMNS.slice(2, 5), "", ...COLUMNS.slice(5)],
    rows.map((row) => ({ ...row, "": barOf(row.hits) })),
  );
}

import { say } from "../scripts/terminal.ts";

/** One figure over several runs. */
export interface Spread {
  readonly median: number;
  readonly lowest: number;
  readonly highest: number;
}

export type Figures<Run> = Record<keyof Run, Spread>;

export async function repeat<Run extends object>(
  title: string,
  runs: number,
  run: () => Promise<Run>,
): Promise<Figures<Run>> {
  const all: Run[] = [];
  while (all.length < runs) {
    say(`${title}: run ${all.length + 1} of ${runs}`);
    all.push(await run());
  }
  const spreadOf = (name: string): Spread => {
    const values = all.map((one) => one[name as keyof Run] as number).sort((a, b) => a - b);
    return { median: (values[runs - 1 >> 1] + values[runs >> 1]) / 2, lowest: values[0], highest: values[runs - 1] };
  };
  return Object.fromEntries(Object.keys(all[0]).map((name) => [name, spreadOf(name)])) as Figures<Run>;
}

function rounded(value: number): string {
  return value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
}

/** Empty for what could not be measured, as a rate cannot be when all results came at once. */
export function shown({ median, lowest, highest }: Spread): string {
  if (!Number.isFinite(median)) return "";
  return lowest === highest ? rounded(median) : `${rounded(median)} (${rounded(lowest)}–${rounded(highest)})`;
}

export function ratio(a: Spread | number, b: Spread | number): string {
  const [above, below] = [a, b].map((figure) => typeof figure === "number" ? figure : figure.median);
  return Number.isFinite(above / below) ? `${rounded(above / below)} ×` : "";
}

/** As Markdown, so that it can go into the manual as it is. */
export function printTable(title: string, [head, ...rows]: readonly (readonly string[])[]): void {
  const lines = [head, head.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`);
  console.log([`\n${title}\n`, ...lines].join("\n"));
}

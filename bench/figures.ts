import { say } from "../runtime/system/terminal.ts";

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
  return (await inTurns(runs, [[title, run]]))[0];
}

/** Round by round, so that a machine whose speed drifts favours none. Each run is printed, in case a later one fails. */
export async function inTurns<Run extends object>(
  runs: number,
  contenders: readonly (readonly [title: string, run: () => Promise<Run>])[],
): Promise<Figures<Run>[]> {
  const all = contenders.map((): Run[] => []);
  for (let round = 1; round <= runs; round++) {
    for (const [index, [title, run]] of contenders.entries()) {
      all[index].push(await run());
      const figures = Object.entries(all[index].at(-1)!).map(([name, value]) => `${name} ${rounded(value)}`);
      say(`${title}, run ${round} of ${runs}: ${figures.join("; ")}`);
    }
  }
  return all.map(figuresOf);
}

function figuresOf<Run extends object>(all: readonly Run[]): Figures<Run> {
  const spreadOf = (name: string): Spread => {
    // A run that was too short to measure a figure has NaN.
    const values = all.map((one) => one[name as keyof Run] as number).filter(Number.isFinite).sort((a, b) => a - b);
    const median = (values[values.length - 1 >> 1] + values[values.length >> 1]) / 2;
    return { median, lowest: values[0], highest: values.at(-1)! };
  };
  return Object.fromEntries(Object.keys(all[0]).map((name) => [name, spreadOf(name)])) as Figures<Run>;
}

export function rounded(value: number): string {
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

export function counted(count: number): string {
  return count.toLocaleString("en-US");
}

/** As Markdown, so that it can go into the manual as it is. */
export function printTable(title: string, [head, ...rows]: readonly (readonly string[])[]): void {
  const lines = [head, head.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`);
  console.log([`\n${title}\n`, ...lines].join("\n"));
}

import { START_MS } from "./timeline.ts";

/** The right counts of a tumbling window. Keys come in two parts, since joining them for each event would be slow. */
export class WindowCounts {
  readonly #windows: Map<string, Map<string, number>>[] = [];

  constructor(private readonly sizeMs: number) {}

  add(timeMs: number, firstKey: string, secondKey: string): void {
    const window = this.#windows[Math.floor((timeMs - START_MS) / this.sizeMs)] ??= new Map();
    let counts = window.get(firstKey);
    if (!counts) window.set(firstKey, counts = new Map());
    counts.set(secondKey, (counts.get(secondKey) ?? 0) + 1);
  }

  lines(): Set<string> {
    const lines = new Set<string>();
    this.#windows.forEach((window, index) => {
      for (const [firstKey, counts] of window) {
        for (const [secondKey, count] of counts) {
          lines.add(countLine(START_MS + index * this.sizeMs, firstKey, secondKey, count));
        }
      }
    });
    return lines;
  }
}

export function countLine(windowStartMs: number, firstKey: unknown, secondKey: unknown, count: unknown): string {
  return JSON.stringify([windowStartMs, firstKey, secondKey, count]);
}

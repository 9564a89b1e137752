import { type Catalog, SPILLING_FORMAT } from "../../log/mod.ts";

/** By the input topic of each step, how many tasks it has. */
export type TaskCounts = Readonly<Record<string, number>>;

const ABANDONED = "abandoned";

/**
 * The rescalings of one pipeline, in its catalog. They are numbered from 1. A rescaling announces itself there before it
 * writes anything, and takes effect at one stroke, when it pins its outcome. A task that starts in between pins the outcome
 * first, as abandoned. The first value stands, so everyone agrees on whether it has happened.
 */
export class Rescalings {
  constructor(private readonly catalog: Catalog) {}

  hasTakenEffect(rescaling: number): boolean {
    return this.#countsOf(rescaling) !== undefined;
  }

  /** Undefined for a step that has never been rescaled. */
  taskCountOf(inputTopic: string): number | undefined {
    return this.#numbers().map((rescaling) => this.#countsOf(rescaling)?.[inputTopic]).findLast(Boolean);
  }

  async abandonUndecided(): Promise<void> {
    await this.catalog.pinAll(this.#numbers().map((rescaling) => [outcomeName(rescaling), ABANDONED]));
  }

  /** Returns the new rescaling's number, or undefined if another has taken that. */
  async announce(): Promise<number | undefined> {
    const rescaling = this.#numbers().length + 1;
    const token = crypto.randomUUID();
    return await this.catalog.pin(`rescaling ${rescaling}`, token) === token ? rescaling : undefined;
  }

  /** Returns false if it had been abandoned. An older release refuses the catalog from here on, as it would miscount. */
  async putIntoEffect(rescaling: number, counts: TaskCounts): Promise<boolean> {
    await this.catalog.pinAll([[outcomeName(rescaling), counts]], SPILLING_FORMAT);
    return this.hasTakenEffect(rescaling);
  }

  #numbers(): number[] {
    const numbers: number[] = [];
    while (this.catalog.has(`rescaling ${numbers.length + 1}`)) numbers.push(numbers.length + 1);
    return numbers;
  }

  #countsOf(rescaling: number): TaskCounts | undefined {
    const outcome = this.catalog.get<TaskCounts | typeof ABANDONED>(outcomeName(rescaling));
    return outcome === ABANDONED ? undefined : outcome;
  }
}

function outcomeName(rescaling: number): string {
  return `outcome of rescaling ${rescaling}`;
}

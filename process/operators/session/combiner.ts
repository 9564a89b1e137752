import type { Block } from "../../../log/mod.ts";
import { withRoom } from "../../../support/arrays.ts";
import type { AggregateNode } from "../../api/graph.ts";
import type { Batch } from "../../columns/batch.ts";
import type { Branch, Origins } from "../flow.ts";
import { fieldsReadBy, Partials } from "../grouping/partials.ts";
import type { Shuffler } from "../step.ts";

/** The kind of every block of sessions. */
export const SESSIONS = "sessions";

/** Folds a task's rows into parts of sessions, so that a hot key costs one entry a commit. */
export class SessionCombiner implements Shuffler {
  readonly branches: readonly Branch[];
  #partials: Partials | undefined;
  /** By key, its latest part that is on time, plus one. */
  #latestParts: Int32Array = new Int32Array();
  /** Each late event is a part by itself, or one that is too late for its session would take others with it. */
  readonly #lateParts = new Set<number>();

  constructor(private readonly node: AggregateNode, private readonly pieceBytes: number) {
    const { name, input, reducer: { prepare } } = node;
    const add = (batch: Batch, origins: Origins) => this.#add(batch, origins);
    this.branches = [{ name, input, fields: fieldsReadBy(node), prepare, add }];
  }

  get isFull(): boolean {
    return this.#partials?.isFull ?? false;
  }

  /** Late parts come last, as they count in a session only if that has begun before them. */
  take(ownerCount: number): Block[][] {
    const partials = this.#partials;
    if (!partials) return [];
    const { groups } = partials;
    const late = this.#lateParts;
    const order = late.size === 0
      ? groups.all()
      : Int32Array.from([...groups.all().filter((part) => !late.has(part)), ...late]);
    for (let part = 0; part < groups.length; part++) this.#latestParts[groups.keyNumbers[part]] = 0;
    this.#partials = undefined;
    late.clear();
    return partials.blocksByOwner(SESSIONS, ownerCount, order);
  }

  coarsen(watermarkMs: number): number {
    return watermarkMs;
  }

  #add(batch: Batch, { watermarksMs, isLate }: Origins): void {
    const { grouper, groups } = this.#partials ??= new Partials(this.node, this.pieceBytes);
    const { timesMs, origins } = batch;
    const gapMs = this.node.windows!.gapMs!;
    const numbers = grouper.numbersOf(batch);
    const latestParts = this.#latestParts = withRoom(this.#latestParts, grouper.keys.size);
    for (let row = 0; row < numbers.length; row++) {
      const key = numbers[row];
      const startMs = timesMs[row];
      const endMs = startMs + gapMs;
      let part = latestParts[key] - 1;
      if (startMs < watermarksMs[origins[row]]) {
        isLate[origins[row]] = 1;
        this.#lateParts.add(part = groups.add(key, startMs, endMs));
      } else if (part >= 0 && startMs < groups.endsMs[part] && endMs > groups.startsMs[part]) {
        groups.startsMs[part] = Math.min(groups.startsMs[part], startMs);
        groups.endsMs[part] = Math.max(groups.endsMs[part], endMs);
      } else latestParts[key] = 1 + (part = groups.add(key, startMs, endMs));
      numbers[row] = part;
    }
    groups.accumulators.grow(groups.length);
    groups.accumulators.add(numbers, batch);
  }
}

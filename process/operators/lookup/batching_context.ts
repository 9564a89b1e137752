import type { Row } from "../../api/columns.ts";
import type { Location, StepContext } from "../../api/graph.ts";
import type { LookupTable } from "../../api/lookup_table.ts";
import { Rejection } from "../../decode/event.ts";
import type { Found, Resources } from "../../plan/resources.ts";

/** Answers a lookup at once if it can. Otherwise it notes the key, to be fetched together with many others. */
export class BatchingContext implements StepContext {
  readonly #missing = new Map<LookupTable, Set<string>>();
  /** Held here as well as in any cache, which could drop an entry before its event has used it. */
  readonly #fetched = new Map<LookupTable, Map<string, Found>>();

  constructor(private readonly resources: Resources) {}

  /** If so, what the steps gave is void. */
  get isMissingEntries(): boolean {
    return this.#missing.size > 0;
  }

  locate(address: unknown): Location {
    return this.resources.locate(address);
  }

  truncate(address: unknown): string {
    return this.resources.truncate(address);
  }

  entriesOf(table: LookupTable): readonly Row[] {
    return this.resources.lookupOf(table).entries;
  }

  entryOf(table: LookupTable, key: string): Row | undefined {
    let found = this.resources.lookupOf(table).known(key);
    if (found === undefined) found = this.#fetched.get(table)?.get(key);
    if (found === undefined) this.#missing.set(table, (this.#missing.get(table) ?? new Set<string>()).add(key));
    if (found instanceof Rejection) throw found;
    return found ?? undefined;
  }

  async fetchMissing(signal: AbortSignal): Promise<void> {
    for (const [table, keys] of this.#missing) {
      const found = await this.resources.lookupOf(table).fetch([...keys], signal);
      const fetched = this.#fetched.get(table) ?? new Map<string, Found>();
      for (const key of keys) fetched.set(key, found.get(key) ?? null);
      this.#fetched.set(table, fetched);
    }
    this.#missing.clear();
  }

  forgetFetched(): void {
    this.#fetched.clear();
  }
}

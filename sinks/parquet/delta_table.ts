import pLimit from "p-limit";
import type { Column } from "../../process/api/columns.ts";
import type { Clock } from "../../support/clock.ts";
import { TransientError, UserError } from "../../support/errors.ts";
import { toBytes } from "../../support/text.ts";
import type { ObjectStore } from "../stores/object_store.ts";
import {
  type Action,
  DeltaLog,
  FORMAT,
  type Restore,
  type Snapshot,
  stateAfter,
  type TableState,
} from "./delta_log.ts";
import { newMetaData, obstacleIn, PROTOCOL, withNewColumns } from "./delta_schema.ts";

const MAX_RACES = 20;

export interface DataFile {
  /** Within the prefix. */
  readonly path: string;
  readonly partitionValues: { readonly date: string; readonly hour: string };
  readonly size: number;
  readonly stats: string;
}

export interface Addition {
  /** Who adds, and how far that gets it. The table takes each version of a writer once. */
  readonly writer: string;
  readonly version: number;
  readonly rowCount: number;
  readonly storedAtMs: number;
  readonly columns: readonly Column[];
  readonly files: readonly DataFile[];
}

/** What one writer has added to a table. Its task stores this too. */
export interface Written {
  readonly tableId: string;
  /** The table has the rows of the task's input before this offset. */
  readonly offset: number;
  readonly rowCount: number;
  /** When the log stored the last of them. This and the count are 0 where an earlier release did the writing. */
  readonly storedAtMs: number;
  /** The table's latest `RESTORE`. The counts above still include the rows that it took out. */
  readonly restore?: Restore;
}

/** A writer's rows and time are kept as `txn` actions too, since another engine's checkpoint keeps those. */
export function writtenBy(writer: string, { metaData, transactions, restore }: TableState): Written {
  const [offset, rowCount, storedAtMs] = ["", "/rows", "/time"].map((suffix) => transactions[writer + suffix] ?? 0);
  return { tableId: metaData.id, offset, rowCount, storedAtMs, ...restore && { restore } };
}

/** The Delta table of one prefix. A process's tasks share it, and so take turns where they would race. */
export class DeltaTable {
  readonly #log: DeltaLog;
  readonly #inTurn = pLimit(1);
  #known: Snapshot | undefined;
  #isStoreChecked = false;

  constructor(private readonly store: ObjectStore, private readonly prefix: string, private readonly clock: Clock) {
    this.#log = new DeltaLog(store, prefix);
  }

  /** Creates the table or adds columns to it, as needed. */
  prepare(columns: readonly Column[], signal: AbortSignal): Promise<TableState> {
    return this.#inTurn(async () => {
      const snapshot = await this.#commit(columns, () => [], signal);
      await this.#checkStore(snapshot, signal);
      return snapshot;
    });
  }

  /** What a writer had added by that version, if the table's log still says. */
  async writtenAt(version: number, writer: string, signal: AbortSignal): Promise<Written | undefined> {
    const state = await this.#log.ownStateAt(version, signal);
    return state && writtenBy(writer, state);
  }

  add({ writer, version, rowCount, storedAtMs, columns, files }: Addition, signal: AbortSignal): Promise<TableState> {
    const actionsFor = (snapshot: Snapshot | undefined): Action[] => {
      if ((snapshot?.transactions[writer] ?? 0) >= version) return [];
      const nowMs = this.clock.nowMs();
      const adds = files.map((file) => ({ add: { ...file, modificationTime: nowMs, dataChange: true } }));
      const versions = {
        [writer]: version,
        [`${writer}/rows`]: (snapshot?.transactions[`${writer}/rows`] ?? 0) + rowCount,
        [`${writer}/time`]: storedAtMs,
      };
      return [
        ...Object.entries(versions).map(([appId, version]) => ({ txn: { appId, version, lastUpdated: nowMs } })),
        ...adds,
      ];
    };
    return this.#inTurn(() => this.#commit(columns, actionsFor, signal));
  }

  /** A commit whose answer was lost turns up as someone else's, and then nothing is left to do. */
  async #commit(
    columns: readonly Column[],
    actionsFor: (snapshot: Snapshot | undefined) => Action[],
    signal: AbortSignal,
  ): Promise<Snapshot> {
    for (let races = 0; races < MAX_RACES; races++) {
      const snapshot = this.#known = await this.#log.latest(this.#known, signal);
      const actions = [...this.#schemaChanges(snapshot, columns), ...actionsFor(snapshot)];
      if (actions.length === 0) return snapshot!;
      const state = stateAfter(snapshot ?? {}, actions);
      const commitInfo = {
        timestamp: this.clock.nowMs(),
        operation: !snapshot ? "CREATE TABLE" : actions.some(({ txn }) => txn) ? "STREAMING UPDATE" : "ADD COLUMNS",
        operationParameters: {},
        isBlindAppend: true,
        engineInfo: "Tidemark",
        tidemark: { format: FORMAT, state },
      };
      const commit = [{ commitInfo }, ...actions].map((action) => `${JSON.stringify(action)}\n`).join("");
      const version = (snapshot?.version ?? -1) + 1;
      if (await this.store.putIfAbsent(this.#log.keyOf(version), toBytes(commit), signal)) {
        return this.#known = { ...state, version, commit };
      }
    }
    throw new TransientError(`Other writers keep coming first in ${this.prefix}/_delta_log`);
  }

  #schemaChanges(snapshot: Snapshot | undefined, columns: readonly Column[]): Action[] {
    if (!snapshot) return [{ protocol: PROTOCOL }, { metaData: newMetaData(columns, this.clock.nowMs()) }];
    const obstacle = obstacleIn(snapshot.protocol, snapshot.metaData, columns);
    if (obstacle) {
      throw new UserError(
        `Cannot add to the Delta table ${this.prefix}/ in ${this.store.location}: ${obstacle}. Change that, or move it away.`,
      );
    }
    const metaData = withNewColumns(snapshot.metaData, columns);
    return metaData ? [{ metaData }] : [];
  }

  /** Some stores accept `If-None-Match` and ignore it. Writing a commit over itself finds that out, and harms nothing. */
  async #checkStore({ version, commit }: Snapshot, signal: AbortSignal): Promise<void> {
    if (this.#isStoreChecked || commit === undefined) return;
    if (await this.store.putIfAbsent(this.#log.keyOf(version), toBytes(commit), signal)) {
      throw new UserError(
        `Cannot use ${this.store.location}: it overwrites a file despite If-None-Match, so commits could be lost. Upgrade it.`,
      );
    }
    this.#isStoreChecked = true;
  }
}

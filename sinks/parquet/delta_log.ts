/** Reads a `_delta_log` for the little that a writer who only adds files must know. */
import { TransientError, UserError } from "../../support/errors.ts";
import { toText } from "../../support/text.ts";
import type { ObjectStore } from "../stores/object_store.ts";
import type { MetaData, Protocol } from "./delta_schema.ts";

export const FORMAT = 1;
/** So many commits are read one by one. Further behind, a listing is quicker. */
const MAX_STEPS = 50;
const COMMIT_NAME = /^(\d{20})\.json$/;
const CHECKPOINT_NAME = /^(\d{20})\.checkpoint\.(?:\d{10}\.(\d{10})\.)?parquet$/;

export interface TableState {
  readonly protocol: Protocol;
  readonly metaData: MetaData;
  /** The version of each writer's latest `txn`. */
  readonly transactions: Readonly<Record<string, number>>;
  /** The latest `RESTORE`, by which another engine takes files out and leaves the `txn` actions as they are. */
  readonly restore?: Restore;
}

export interface Restore {
  readonly version: number;
  /** The version that it went back to. Undefined if it was given a time. */
  readonly toVersion?: number;
}

export interface Action {
  readonly protocol?: Protocol;
  readonly metaData?: MetaData;
  readonly txn?: { readonly appId: string; readonly version: number; readonly lastUpdated?: number };
  readonly add?: object;
  readonly commitInfo?: {
    readonly operation?: string;
    readonly operationParameters?: { readonly version?: string | number | null };
    /** Each commit of Tidemark's repeats the table's state, so that a start reads one commit and not the history. */
    readonly tidemark?: { readonly format: number; readonly state: TableState };
  };
  /** No part of the protocol. It stands for the `commitInfo` of a `RESTORE` that has been read. */
  readonly restore?: Restore;
}

export interface Snapshot extends TableState {
  readonly version: number;
  /** The commit of that version, by which to tell that the table is still this one. */
  readonly commit: string | undefined;
}

export function stateAfter(before: Partial<TableState>, actions: readonly Action[]): TableState {
  let { protocol, metaData, transactions = {}, restore } = before;
  for (const action of actions) {
    protocol = action.protocol ?? protocol;
    metaData = action.metaData ?? metaData;
    restore = action.restore ?? restore;
    if (action.txn) transactions = { ...transactions, [action.txn.appId]: action.txn.version };
  }
  return { protocol: protocol!, metaData: metaData!, transactions, ...restore && { restore } };
}

function ownStateIn(actions: readonly Action[]): TableState | undefined {
  return actions.find((action) => action.commitInfo?.tidemark?.format === FORMAT)?.commitInfo?.tidemark?.state;
}

export class DeltaLog {
  readonly #folder: string;

  constructor(private readonly store: ObjectStore, prefix: string) {
    this.#folder = `${prefix}/_delta_log`;
  }

  keyOf(version: number): string {
    return `${this.#folder}/${String(version).padStart(20, "0")}.json`;
  }

  /** Undefined if there is no table. */
  async latest(known: Snapshot | undefined, signal: AbortSignal): Promise<Snapshot | undefined> {
    // Other engines remove commits from the oldest on. So while the known one is there, none is missing after it.
    const isIntact = known?.commit !== undefined && await this.#read(known.version, signal) === known.commit;
    let snapshot = isIntact ? known : undefined;
    for (let steps = 0; snapshot && steps < MAX_STEPS; steps++) {
      const version: number = snapshot.version + 1;
      const commit = await this.#read(version, signal);
      if (commit === undefined) return snapshot;
      snapshot = { ...stateAfter(snapshot, this.#parse(version, commit)), version, commit };
    }
    return await this.#load(signal);
  }

  /** The state in the last of Tidemark's commits up to that version, if that is still there and not far back. */
  async ownStateAt(version: number, signal: AbortSignal): Promise<TableState | undefined> {
    for (let at = version; at >= 0 && at > version - MAX_STEPS; at--) {
      const commit = await this.#read(at, signal);
      if (commit === undefined) return undefined;
      const own = ownStateIn(this.#parse(at, commit));
      if (own) return own;
    }
  }

  /** Goes back from the newest commit to one of Tidemark's, a checkpoint, or the first. */
  async #load(signal: AbortSignal): Promise<Snapshot | undefined> {
    const { version, checkpoint } = await this.#survey(signal);
    if (version < 0) return undefined;
    const commit = await this.#read(version, signal);
    const actions: Action[] = [];
    for (let at = version; at > checkpoint.version; at--) {
      const text = at === version ? commit : await this.#read(at, signal);
      if (text === undefined) throw new TransientError(`Cannot find ${this.keyOf(at)} in ${this.store.location}`);
      const parsed = this.#parse(at, text);
      const own = ownStateIn(parsed);
      if (own) return { ...stateAfter(own, actions), version, commit };
      actions.unshift(...parsed.filter((action) => action.protocol ?? action.metaData ?? action.txn ?? action.restore));
    }
    for (const name of checkpoint.parts) actions.unshift(...await this.#readCheckpoint(name, signal));
    const state = stateAfter({}, actions);
    if (!state.protocol || !state.metaData) throw this.#unreadable(this.#folder, "it has no protocol or no schema");
    return { ...state, version, commit };
  }

  /** The newest version, and the newest checkpoint that has all its parts. */
  async #survey(signal: AbortSignal): Promise<{ version: number; checkpoint: { version: number; parts: string[] } }> {
    let version = -1;
    let checkpoint = { version: -1, parts: [] as string[] };
    const partial = new Map<string, string[]>();
    for await (const name of this.store.list(this.#folder, signal)) {
      version = Math.max(version, Number(COMMIT_NAME.exec(name)?.[1] ?? -1));
      const [, at, partCount = "1"] = CHECKPOINT_NAME.exec(name) ?? [];
      if (!(Number(at) > checkpoint.version)) continue;
      const parts = [...partial.get(`${at} ${partCount}`) ?? [], name];
      if (parts.length === Number(partCount)) checkpoint = { version: Number(at), parts };
      else partial.set(`${at} ${partCount}`, parts);
    }
    return { version: Math.max(version, checkpoint.version), checkpoint };
  }

  async #readCheckpoint(name: string, signal: AbortSignal): Promise<Action[]> {
    const key = `${this.#folder}/${name}`;
    const bytes = await this.store.get(key, signal);
    if (!bytes) throw new TransientError(`Cannot find ${key} in ${this.store.location}`);
    const { readSparseColumns } = await import("./parquet_reader.ts");
    const rows = await readSparseColumns(bytes, ["protocol", "metaData", "txn"])
      .catch((error: unknown) => Promise.reject(this.#unreadable(key, String(error))));
    // As a commit would have them: objects for maps, and no field for a null.
    return JSON.parse(
      JSON.stringify(rows, (_, value) => value instanceof Map ? Object.fromEntries(value) : value ?? undefined),
    );
  }

  async #read(version: number, signal: AbortSignal): Promise<string | undefined> {
    const bytes = await this.store.get(this.keyOf(version), signal);
    return bytes && toText(bytes);
  }

  #parse(version: number, commit: string): Action[] {
    try {
      const lines = commit.split("\n").filter((line) => line.trim() !== "");
      return lines.map((line): Action => ({ ...JSON.parse(line) })).map((action) => {
        if (action.commitInfo?.operation !== "RESTORE") return action;
        const toVersion = Number(action.commitInfo.operationParameters?.version ?? NaN);
        return { restore: { version, ...Number.isInteger(toVersion) && { toVersion } } };
      });
    } catch {
      throw this.#unreadable(this.keyOf(version), "it is not JSON Lines");
    }
  }

  #unreadable(key: string, cause: string): UserError {
    return new UserError(`Cannot read ${key} in ${this.store.location} as a part of a Delta table: ${cause}.`);
  }
}

import type { TopicPartition } from "../log.ts";
import type { Database } from "./database.ts";
import { dropBefore, findPartition, offsetAtTime } from "./partitions.ts";

/** Keeps each hold on the write lock short. */
const MAX_RECORDS_A_STEP = 50_000;

/**
 * Drops records stored before `cutoffMs`, but none that a reader has yet to commit. A source partition that nobody has
 * begun to read is kept whole.
 */
export async function applyRetention(database: Database, cutoffMs: number): Promise<void> {
  const candidates = await database.read(() =>
    database.all<TopicPartition & { kind: string }>(
      "select topic, partition, kind from partitions join topics on name = topic where kind <> 'internal'",
    )
  );
  for (const at of candidates) {
    const expiredTo = await database.read(() => offsetAtTime(database, findPartition(database, at), cutoffMs));
    const dropSome = () => {
      const partition = findPartition(database, at);
      const { readTo } = database.get<{ readTo: number | null }>(
        "select min(offset) as readTo from positions where topic = ? and partition = ?",
        at.topic,
        at.partition,
      )!;
      const limit = Math.min(expiredTo, readTo ?? (at.kind === "source" ? 0 : Infinity));
      dropBefore(database, partition, Math.min(limit, partition.start + MAX_RECORDS_A_STEP));
      return limit > partition.start + MAX_RECORDS_A_STEP;
    };
    while (await database.write("advisory", dropSome)) await new Promise((resolve) => setImmediate(resolve));
  }
}

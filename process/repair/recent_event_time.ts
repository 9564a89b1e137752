import { type Log, partitionsOf, readRange, recordsOf, type TopicPartition } from "../../log/mod.ts";
import type { Runtime } from "../../support/retry.ts";
import { readEvent, Rejection } from "../decode/event.ts";
import { jsonOf, type Unframer } from "../decode/framing.ts";
import type { SourcePlan } from "../plan/plan.ts";
import type { Topology } from "../plan/topology.ts";
import { receiptOf } from "../runner/record_list.ts";

/** How many of a partition's last records are read, until one of them is not in the future. */
const TAIL_LENGTHS = [1000, 100_000];

/** The highest time among the sources' newest events that is not in the future. With no such event, it is now. */
export async function recentEventTimeMs(
  log: Log,
  topology: Topology,
  unframer: Unframer,
  { clock, signal }: Runtime,
): Promise<number> {
  const highestIn = async ({ node }: SourcePlan, at: TopicPartition, tailLength: number) => {
    const end = await log.offsetOf(at, "stable");
    const start = Math.max(await log.offsetOf(at, "start"), end - tailLength);
    let highestMs = -Infinity;
    for await (const { batches, fromOffset } of readRange(log, at, start, end, signal)) {
      for (const record of recordsOf(batches, fromOffset)) {
        const json = await jsonOf(record.value() ?? new Uint8Array(), unframer, signal);
        const event = json instanceof Rejection ? json : readEvent(node, json, receiptOf(record));
        if (event instanceof Rejection) continue;
        const timeMs = Math.min(event[node.timeField] as number, receiptOf(record) ?? Infinity);
        if (timeMs <= clock.nowMs()) highestMs = Math.max(highestMs, timeMs);
      }
    }
    return highestMs;
  };
  for (const tailLength of TAIL_LENGTHS) {
    let highestMs = -Infinity;
    for (const source of topology.plan.sources) {
      for (const at of partitionsOf(topology.topic(source.inputTopic))) {
        highestMs = Math.max(highestMs, await highestIn(source, at, tailLength));
      }
    }
    if (highestMs > -Infinity) return highestMs;
  }
  return clock.nowMs();
}

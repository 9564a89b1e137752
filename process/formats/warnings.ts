/** What is said when most of a source's events are late or rejected, and the collector's part in knowing that. */
import type { Log } from "../../log/mod.ts";
import type { Share } from "../../support/recent_share.ts";
import { formatTime } from "../../support/time.ts";
import type { SourcePlan } from "../plan/plan.ts";

const FORMAT = 1;
export const INGEST_CATALOG_TOPIC = "tidemark-ingest-catalog";

export function mostlyLate(source: string, pipeline: string, percentage: number, watermarkMs: number): string {
  return `Most recent events of ${source} (${percentage}%) are late in ${pipeline}, whose watermark is ` +
    `${
      formatTime(watermarkMs)
    }. They amend tables of windows, but the results of windows in topics and Parquet lack them. ` +
    "A table after a join or another step with state may be off until `replay`. " +
    `If the watermark has got ahead, run \`rewind ${pipeline}\`. If the senders are that slow, raise the lateness.`;
}

export function mostlyRejected(source: string, percentage: number): string {
  return `Most recent events of ${source} (${percentage}%) are rejected. \`status --dead\` shows why, and ` +
    "`status --resend` sends them again once the cause is mended.";
}

export function mayBeRepeats(step: string): string {
  return `Late events have passed ${step}, which has forgotten their time and so cannot tell whether they are repeats. ` +
    '`status` counts them as that step\'s late events, and `replay` removes the repeats. With time: "receipt" it can tell.';
}

function readerOf({ inputTopic }: SourcePlan): string {
  return `tidemark-ingest-${inputTopic}`;
}

/** Publishes the share of events that a collector turns away. Of several collectors, the last to publish stands. */
export function publishRejectedShare(log: Log, source: SourcePlan, share: Share): Promise<void> {
  const note = JSON.stringify({ format: FORMAT, ...share });
  return log.publishPosition(readerOf(source), { topic: INGEST_CATALOG_TOPIC, partition: 0, offset: 0, note });
}

export async function readRejectedShare(log: Log, source: SourcePlan): Promise<Share | undefined> {
  const [position] = await log.positionsOf(readerOf(source));
  return position?.note.startsWith(`{"format":${FORMAT},`) ? JSON.parse(position.note) : undefined;
}

import { UserError } from "../support/errors.ts";
import type { Reporter } from "../support/reporter.ts";
import { counted } from "../support/text.ts";
import { type Log, nameOf, type Topic } from "./log.ts";

export interface StoredOffset {
  readonly topic: string;
  readonly topicId: string;
  readonly offset: number;
}

export interface Resumption {
  /** Who is reading, as the subject of a sentence. */
  readonly reader: string;
  readonly topic: Topic;
  readonly partition: number;
  /** Undefined for a reader that may begin wherever the partition does. */
  readonly stored: StoredOffset | undefined;
  readonly acceptGaps: boolean;
  /** Throws if another reader has taken over. To a zombie, what its successor read and trimmed looks like a gap. */
  confirmOwnership(): Promise<void>;
}

/** Where a reader goes on. If the log does not continue where the reader stopped, only the user may decide. */
export async function resumeOffset(log: Log, reporter: Reporter, resumption: Resumption): Promise<number> {
  const { reader, topic, partition, stored, acceptGaps } = resumption;
  const at = { topic: topic.name, partition };
  const [start, end] = await Promise.all([log.offsetOf(at, "start"), log.offsetOf(at, "end")]);
  if (!stored) return start;
  const gap = findGap(stored, topic, start, end);
  if (!gap) return stored.offset;
  await resumption.confirmOwnership();
  const problem = `${reader} cannot go on reading ${nameOf(at)}: ${gap.cause}.`;
  if (!acceptGaps) {
    throw new UserError(
      `${problem} If this is the right log, start once with --accept-gaps to go on from offset ${gap.goOnFrom}; ` +
        "`replay` then recomputes the tables for the times that the log still holds.",
    );
  }
  reporter.say(`${problem} Going on from offset ${gap.goOnFrom}, as --accept-gaps allows.`);
  return gap.goOnFrom;
}

function findGap(
  stored: StoredOffset,
  topic: Topic,
  start: number,
  end: number,
): { cause: string; goOnFrom: number } | undefined {
  if (stored.topicId !== topic.id) {
    const origin = stored.topic === topic.name ? "a different or re-created log" : `the topic ${stored.topic}`;
    return { cause: `the offset that it has stored belongs to ${origin}`, goOnFrom: start };
  }
  if (stored.offset < start) {
    const lost = `${counted(start - stored.offset, "record")} (offsets ${stored.offset} to ${start - 1})`;
    return { cause: `${lost} left the log unread, by retention or deletion`, goOnFrom: start };
  }
  if (stored.offset > end) {
    return { cause: `it had read to offset ${stored.offset}, and the log now ends at ${end}`, goOnFrom: end };
  }
  return undefined;
}

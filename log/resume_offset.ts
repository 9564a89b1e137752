import { PermanentError } from "../support/errors.ts";
import type { Runtime } from "../support/retry.ts";
import { counted } from "../support/text.ts";
import { formatTime } from "../support/time.ts";
import { differ, firstOffsetAfter, isAfter, MAX_CLOCK_SKEW_MS, type Place, readMark } from "./history.ts";
import { type Log, nameOf, type Topic } from "./log.ts";

export interface StoredOffset extends Place {
  readonly topic: string;
  readonly topicId: string;
}

/** What a reader needs in order to decide on a history that does not fit. */
export interface GapPolicy {
  readonly acceptGaps: boolean;
  /** Throws if another reader has taken over. To a zombie, what its successor read and trimmed looks like a gap. */
  confirmOwnership(): Promise<unknown>;
}

export interface Resumption extends GapPolicy {
  /** Who is reading, as the subject of a sentence. */
  readonly reader: string;
  readonly topic: Topic;
  readonly partition: number;
  /** Undefined for a reader that may begin wherever the partition does. */
  readonly stored: StoredOffset | undefined;
}

export interface Gap {
  /** A sentence that says what does not fit, and how much. */
  readonly problem: string;
  /** These complete "… with --accept-gaps to go on" and "Going on". */
  readonly howToGoOn: string;
  /** A sentence on what else the user can or should do. */
  readonly advice: string;
}

/** Only the user may decide to go on past a gap. This returns if they have, and else stops the task. */
export async function passGap(gap: Gap, policy: GapPolicy, { reporter }: Pick<Runtime, "reporter">): Promise<void> {
  await policy.confirmOwnership();
  if (policy.acceptGaps) return reporter.say(`${gap.problem} Going on ${gap.howToGoOn}, as --accept-gaps allows.`);
  throw new PermanentError(
    `${gap.problem} If that is no wrong setting, start once with --accept-gaps to go on ${gap.howToGoOn}. ${gap.advice}`,
  );
}

/** Where a reader goes on, which is where it stopped if the log continues from there. */
export async function resumeOffset(
  log: Log,
  runtime: Pick<Runtime, "clock" | "reporter" | "signal">,
  resumption: Resumption,
): Promise<StoredOffset> {
  const { reader, topic, partition, stored } = resumption;
  const at = { topic: topic.name, partition };
  const [start, end] = await Promise.all([log.offsetOf(at, "start"), log.offsetOf(at, "end")]);
  const markAt = (offset: number) => offset > start ? readMark(log, at, offset, runtime.signal) : undefined;
  const placeAt = async (offset: number) => ({
    topic: topic.name,
    topicId: topic.id,
    offset,
    mark: await markAt(offset),
  });
  const goOnFrom = async (offset: number, cause: string) => {
    const gap = {
      problem: `${reader} cannot go on reading ${nameOf(at)}: ${cause}.`,
      howToGoOn: `from offset ${offset}`,
      advice: "`replay` then recomputes the tables from what the log holds.",
    };
    await passGap(gap, resumption, runtime);
    return await placeAt(offset);
  };

  if (!stored) return await placeAt(start);
  const { offset, mark } = stored;
  if (stored.topicId !== topic.id) {
    const origin = stored.topic === topic.name ? "a different or re-created log" : `the topic ${stored.topic}`;
    return await goOnFrom(start, `the offset that it has stored belongs to ${origin}`);
  }
  if (offset < start) {
    const lost = `${counted(start - offset, "record")} (offsets ${offset} to ${start - 1})`;
    return await goOnFrom(start, `${lost} left the log unread, by retention or deletion`);
  }
  const found = offset <= end ? await markAt(offset) : undefined;
  if (offset <= end && !await differ(log, topic.name, mark, found)) return { ...stored, mark: found ?? mark };

  const sharedTo = Math.min(offset - 1, await log.offsetOf(at, "stable"));
  const fork = mark ? await firstOffsetAfter(log, at, mark, [start, sharedTo], runtime.signal) : end;
  // The record before the stored offset has been replaced. If it does not count as later, the search has had no guide.
  const isForkUnknown = offset <= end && found && !isAfter(found, mark!);
  const isMarkAhead = (mark?.timeMs ?? 0) > runtime.clock.nowMs() + MAX_CLOCK_SKEW_MS;
  if (!isForkUnknown && !isMarkAhead) return await goOnFrom(fork, forkCause(stored, fork, end));
  return await goOnFrom(
    fork,
    `it had read to offset ${offset}, and the log has since lost records and now ends at ${end}. A restore or ` +
      `a broker's failure can cause that. The log's times do not show where its new records begin, so up to ${
        counted(fork - start, "new record")
      } may be skipped`,
  );
}

function forkCause({ offset, mark }: Place, fork: number, end: number): string {
  const when = mark?.timeMs === undefined ? "" : `, up to ${formatTime(mark.timeMs)}`;
  const taken = Math.min(offset, end) - fork;
  return `it had read to offset ${offset}, and the log now ends at ${end}. The log has lost the last ` +
    `${counted(offset - fork, "record")} that it had read${when}` +
    (taken > 0 ? `, and ${counted(taken, "new record")} at the same offsets would be skipped` : "") +
    ". A restore or a broker's failure can cause that";
}

/**
 * What a cluster knows of a log that was moved onto it. The topics keep the ids and offsets that they had in that log, since
 * Postgres, the lake, the dead letters and the state all refer to those. In the notes, the last value of each name stands.
 */
import type { Log } from "../log.ts";
import { decodeMessage, encodeMessages, type Message, SPILLING_FORMAT } from "../messages.ts";
import { readRange } from "../partition_reader.ts";
import { recordsOf } from "../records/cursor.ts";

export const MOVE_TOPIC = "tidemark-moved-log";
const AT = { topic: MOVE_TOPIC, partition: 0 };

export interface MovedTopic {
  /** Its id in the other log. */
  readonly id: string;
  /** If the topic is deleted and made again, it is no longer the moved one. */
  readonly kafkaId: string;
  /** By partition, what is added to an offset of Kafka's to give that of the other log. */
  readonly shifts: readonly number[];
  /** By partition, where the other log ended. The move notes it at its end. */
  readonly ends?: readonly number[];
}

export interface Move {
  readonly isFinished: boolean;
  readonly topics: Map<string, MovedTopic>;
}

type Note = readonly ["topic", name: string, MovedTopic] | readonly ["finished"];

/** Returns undefined if no move has begun. */
export async function readMove(log: Log, signal: AbortSignal): Promise<Move | undefined> {
  if (!await log.describeTopic(MOVE_TOPIC)) return undefined;
  const topics = new Map<string, MovedTopic>();
  let isFinished = false;
  const [start, end] = await Promise.all([log.offsetOf(AT, "start"), log.offsetOf(AT, "end")]);
  for await (const chunk of readRange(log, AT, start, end, signal)) {
    for (const record of recordsOf(chunk.batches, chunk.fromOffset)) {
      for (const note of decodeMessage<Message<object, Note>>(MOVE_TOPIC, record).entries) {
        if (note[0] === "topic") topics.set(note[1], note[2]);
        else isFinished = true;
      }
    }
  }
  return { isFinished, topics };
}

export function writeMoveNotes(log: Log, notes: readonly Note[]): Promise<void> {
  return log.append({ ...AT, records: encodeMessages({ format: SPILLING_FORMAT }, notes) });
}

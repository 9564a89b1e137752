/** Turns the moments of a run into its figures, in the same way for every job and engine. */
import { SPAN_MS, START_MS } from "./inputs/timeline.ts";

/** A moment at which results were seen, with the share of the input that had to be read for them. */
export interface Mark {
  readonly atMs: number;
  readonly share: number;
}

export interface Moments {
  readonly launchMs: number;
  readonly firstReadMs: number;
  /** The last of these is the end of the run. */
  readonly marks: readonly Mark[];
}

export interface Timing {
  /** This covers all events, from the broker's first sending of them to the last result, so it includes warming up. */
  readonly eventsPerSecond: number;
  /** This covers the events after the first result. Results trail the reading, so it flatters a little. */
  readonly laterEventsPerSecond: number;
  /** This is the same from the result that is halfway. */
  readonly warmEventsPerSecond: number;
  readonly firstResultSeconds: number;
  readonly lastResultSeconds: number;
}

export interface Run extends Timing {
  /** This is for each event, and includes starting up. */
  readonly cpuMicroseconds: number;
  readonly brokerCpuMicroseconds: number;
  readonly peakMib: number;
}

/** Over a shorter time, a rate says more about when commits fell than about the engine. */
const MIN_PART_MS = 2000;

export function timingOf(eventCount: number, { launchMs, firstReadMs, marks }: Moments): Timing {
  const endMs = marks[marks.length - 1].atMs;
  const rateFrom = (mark: Mark | undefined) =>
    mark && mark.share < 1 && endMs - mark.atMs >= MIN_PART_MS
      ? eventCount * (1 - mark.share) / (endMs - mark.atMs) * 1000
      : NaN;
  return {
    eventsPerSecond: eventCount / (endMs - firstReadMs) * 1000,
    laterEventsPerSecond: rateFrom(marks[0]),
    warmEventsPerSecond: rateFrom(marks.find(({ share }) => share >= 0.5)),
    firstResultSeconds: (marks[0].atMs - launchMs) / 1000,
    lastResultSeconds: (endMs - launchMs) / 1000,
  };
}

/** Events are spread evenly, so a result's time tells the share that has been read. */
export function shareBefore(timeMs: number): number {
  return Math.min(1, (timeMs - START_MS) / SPAN_MS);
}

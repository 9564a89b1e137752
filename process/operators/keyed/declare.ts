/** Steps that keep state and timers for each key: the user's own, and `dedupe`. */
import type { z } from "zod";
import { type Duration, formatDuration } from "../../../support/duration.ts";
import { messageOf, quote, UserError } from "../../../support/errors.ts";
import { isTimeMs } from "../../../support/time.ts";
import { checkCallback, checkName, checkOptions, checkPeriodMs } from "../../api/checks.ts";
import { checkFitForJson, type Scalar, scalarColumns } from "../../api/columns.ts";
import { keyedInputOf } from "../../api/definitions.ts";
import type { FieldsOf, ValueAt } from "../../api/field_types.ts";
import { type DedupeNode, type KeyedCall, type KeyedNode, type RowNode, timeFieldAfter } from "../../api/graph.ts";
import { storableState } from "../../api/own_state.ts";
import { MAX_ROWS_A_CALL, rowCheckerOf } from "../../api/row_checker.ts";
import { dedupeByReceiptOf } from "../dedupe/declare.ts";

const MAX_TIMERS_A_KEY = 1000;

/** What a keyed step's functions work with. It is of use only during the call. */
export interface KeyedContext<Key, State, Result> {
  /** The fields that the step is keyed by. */
  readonly key: Key;
  /** The time of the event or the timer, which is also that of what is emitted. */
  readonly timeMs: number;
  /** The key's state, as plain JSON. Change it, or assign to it. */
  state: State;
  emit(result: Result): void;
  /** Has `onTimer` called for this key when event time reaches that time. One that has passed means now. */
  setTimer(timeMs: number): void;
  clearTimer(timeMs: number): void;
  /** Puts the state back to `initial` and clears the timers. The key then takes no memory. */
  forget(): void;
}

type KeyOf<Event, By extends string> = { [Field in By]: ValueAt<Event, Field> };

export interface KeyedOptions<Event, By extends string, State, Schema extends z.ZodType<object>> {
  readonly by: readonly [By, ...By[]];
  /** The state of a key that has none. */
  readonly initial: State;
  /** A zod object that checks what is emitted. */
  readonly schema: Schema;
  onEvent(event: Event, context: KeyedContext<KeyOf<Event, By>, NoInfer<State>, z.input<Schema>>): void;
  onTimer?(context: KeyedContext<KeyOf<Event, By>, NoInfer<State>, z.input<Schema>>): void;
}

export interface DedupeOptions<Event> {
  /** The fields in which a repeat agrees. An event that has none of them is never one. */
  readonly by: FieldsOf<Event, Scalar>;
  /** An event is a repeat if it comes less than this after another, kept or not. */
  readonly within: Duration;
  /** The time that `within` goes by. By time of receipt, the first event passes at once. By default it is `event`. */
  readonly time?: "event" | "receipt";
}

export function keyedOf<Event, By extends string, State, Schema extends z.ZodType<object>>(
  name: string,
  input: RowNode,
  options: KeyedOptions<Event, By, State, Schema>,
): KeyedNode {
  const { by, initial, schema, onEvent, onTimer } = checkOptions(name, options, [
    "by",
    "initial",
    "schema",
    "onEvent",
    "onTimer",
  ]);
  const common = commonOf(name, input, by, { signature: "its own state" });
  for (const callback of onTimer ? [onEvent, onTimer] : [onEvent]) checkCallback(name, callback);
  const { columns, check } = rowCheckerOf(name, schema);
  try {
    storableState(initial);
  } catch (error) {
    throw new UserError(`Cannot use that as "initial" in the step ${name}: ${messageOf(error)}.`);
  }
  const contextOf = (call: KeyedCall): KeyedContext<KeyOf<Event, By>, State, unknown> => {
    const timerAt = (timeMs: number) => {
      if (!isTimeMs(timeMs)) throw new Error(`a timer needs a time in epoch milliseconds, and got ${quote(timeMs)}`);
      return Math.max(Math.ceil(timeMs), call.timeMs);
    };
    return {
      key: Object.fromEntries(by.map((field, index) => [field, call.key[index]])) as KeyOf<Event, By>,
      timeMs: call.timeMs,
      get state() {
        return call.state as State;
      },
      set state(state) {
        call.state = state;
      },
      emit(result) {
        if (call.rows.push(check(result)) > MAX_ROWS_A_CALL) throw new Error(`it gave over ${MAX_ROWS_A_CALL} rows`);
      },
      setTimer(timeMs) {
        if (!onTimer) throw new Error("it set a timer, and has no onTimer");
        if (call.timersMs.add(timerAt(timeMs)).size <= MAX_TIMERS_A_KEY) return;
        throw new Error(`it set over ${MAX_TIMERS_A_KEY} timers for one key`);
      },
      clearTimer: (timeMs) => void call.timersMs.delete(Math.ceil(timeMs)),
      forget() {
        call.state = storableState(initial);
        call.timersMs.clear();
      },
    };
  };
  return {
    ...common,
    columns,
    initial,
    passesEventsOn: false,
    onEvent: (row, call) => onEvent(row as Event, contextOf(call) as never),
    onTimer: (call) => onTimer?.(contextOf(call) as never),
  };
}

export function dedupeOf<Event>(name: string, input: RowNode, options: DedupeOptions<Event>): KeyedNode | DedupeNode {
  const { by, within, time = "event" } = checkOptions(name, options, ["by", "within", "time"]);
  const withinMs = checkPeriodMs(`the "within" of ${name}`, within);
  const common = commonOf(name, input, by, {
    signature: `no repeats within ${formatDuration(withinMs)}`,
    memoryMs: withinMs,
  });
  if (time === "receipt") return dedupeByReceiptOf(common, withinMs);
  if (time !== "event") {
    throw new UserError(`Cannot use ${quote(time)} as the time of ${name}: expected "event" or "receipt".`);
  }
  return {
    ...common,
    columns: input.columns,
    initial: null,
    passesEventsOn: true,
    onEvent(row, call) {
      const { key, timeMs, timersMs } = call;
      const run = call.state as readonly [firstMs: number, lastMs: number] | null;
      const isRepeat = run !== null && timeMs > run[0] - withinMs && timeMs < run[1] + withinMs;
      if (!isRepeat) call.rows.push(row);
      if (key.every((value) => value === null)) return;
      call.isUnjudged = !isRepeat && timeMs < call.watermarkMs;
      // Only a late event can lie before the run.
      if (run && !isRepeat && timeMs < run[0]) return;
      const [firstMs, lastMs] = isRepeat ? [Math.min(timeMs, run[0]), Math.max(timeMs, run[1])] : [timeMs, timeMs];
      call.state = [firstMs, lastMs];
      timersMs.clear();
      // A late event is remembered for a while too, as its repeats tend to come with it.
      timersMs.add(Math.max(lastMs, call.watermarkMs) + withinMs);
    },
    onTimer: (call) => call.state = null,
  };
}

/** `memoryMs` is how far back the events lie that a row can depend on, if there is a limit to that. */
function commonOf(
  name: string,
  input: RowNode,
  by: readonly string[],
  { signature, memoryMs }: { readonly signature: string; readonly memoryMs?: number },
): Omit<KeyedNode, "columns" | "initial" | "passesEventsOn" | "onEvent" | "onTimer"> {
  checkName("a step", name);
  if (!Array.isArray(by) || by.length === 0) {
    throw new UserError(`Cannot declare the step ${name}: "by" must be a list of fields.`);
  }
  checkFitForJson(name, input.columns);
  const keys = scalarColumns(input.columns, by, `key ${name} by`);
  return {
    kind: "keyed",
    operator: "keyed",
    name,
    input,
    keys,
    timeField: timeFieldAfter(input),
    decidesOnce: true,
    inputs: [{
      node: input,
      spanFor: ({ fromMs, toMs }, endlessMs) => ({ fromMs: fromMs - (memoryMs ?? endlessMs), toMs }),
    }],
    definition: `${signature} ${keyedInputOf(input, keys)}`,
  };
}

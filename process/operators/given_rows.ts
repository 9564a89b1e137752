import type { Row } from "../api/columns.ts";
import { Batch, MAX_BATCH_ROWS } from "../columns/batch.ts";
import { NO_TIME } from "../formats/progress.ts";
import type { Update } from "./flow.ts";
import type { OperatorListener } from "./step.ts";

/** Some rows of an operator, and for each its watermark before that row. */
export interface GivenBatch {
  readonly batch: Batch;
  readonly watermarksMs: Float64Array;
  readonly update?: Update;
}

/** Holds what an operator has given, as batches, until its flow takes them. */
export class GivenRows {
  readonly #batches: GivenBatch[] = [];
  #rows: Row[] = [];
  #timesMs: number[] = [];
  #watermarksMs: number[] = [];
  #orders: number[] = [];

  readonly listener: Required<Pick<OperatorListener, "onRow" | "onBatch" | "onUpdate">> = {
    onRow: (row, timeMs, watermarkMs, order) => {
      this.#orders.push(order);
      this.#timesMs.push(timeMs);
      this.#watermarksMs.push(watermarkMs);
      if (this.#rows.push(row) === MAX_BATCH_ROWS) this.#closeBatch();
    },
    onBatch: (batch, watermarkMs) => {
      this.#batches.push({ batch, watermarksMs: new Float64Array(batch.length).fill(watermarkMs) });
    },
    onUpdate: (batch, update) => {
      this.#batches.push({ batch, watermarksMs: new Float64Array(batch.length).fill(NO_TIME), update });
    },
  };

  take(): GivenBatch[] {
    if (this.#rows.length > 0) this.#closeBatch();
    return this.#batches.splice(0);
  }

  #closeBatch(): void {
    const orders = this.#orders.some((order) => order > 0) ? new Float64Array(this.#orders) : undefined;
    const batch = Batch.ofRows(this.#rows, new Float64Array(this.#timesMs), undefined, orders);
    this.#batches.push({ batch, watermarksMs: new Float64Array(this.#watermarksMs) });
    this.#rows = [];
    this.#timesMs = [];
    this.#watermarksMs = [];
    this.#orders = [];
  }
}

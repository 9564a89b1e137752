import type { AggregateNode } from "../../api/graph.ts";
import { NO_TIME } from "../../formats/progress.ts";
import type { Branch } from "../flow.ts";
import { WindowCombiner } from "../window/combiner.ts";

/** No event is late for an updating step, since it corrects all that follows from it. */
export class TotalsCombiner extends WindowCombiner {
  declare readonly branches: readonly Branch[];

  constructor(node: AggregateNode, pieceBytes: number) {
    super(node, pieceBytes);
    const [branch] = (this as WindowCombiner).branches;
    const add: Branch["add"] = (batch, { isLate }) =>
      branch.add(batch, { watermarksMs: new Float64Array(isLate.length).fill(NO_TIME), isLate });
    this.branches = [{ ...branch, add }];
  }
}

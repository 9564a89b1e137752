// Splits each bid's URL into its folders.
import { pipeline, postgresTable, z } from "tidemark";
import { bids } from "./sources.ts";

export default pipeline("q22", [
  bids.extend({ dir1: z.string(), dir2: z.string(), dir3: z.string() }, ({ url }) => {
    const [dir1 = "", dir2 = "", dir3 = ""] = url.split("/").slice(3);
    return { dir1, dir2, dir3 };
  })
    .select("auction", "bidder", "dir1", "dir2", "dir3")
    .to(postgresTable("q22")),
]);

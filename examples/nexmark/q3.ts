// Finds who sells in category 10 in three states.
import { pipeline, postgresTable } from "tidemark";
import { auctions, persons } from "./sources.ts";

const locals = persons.filter({ state: ["or", "id", "ca"] }).select("id", "name", "city", "state");

export default pipeline("q3", [
  auctions.filter({ category: 10 })
    .select("id", "seller")
    .join("sellers", locals, { on: { seller: "id" }, within: "all time", match: "all", as: "person" })
    .select({ name: "person.name", city: "person.city", state: "person.state" }, "id")
    .to(postgresTable("q3")),
]);

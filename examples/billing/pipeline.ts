// This bills usage by calendar month, and keeps each customer's total. Both tables follow every event, late ones too.
import { calendarMonths, countDistinct, decimal, pipeline, postgresTable, source, sum, timestamp, z } from "tidemark";

const FREE_UNITS = 1000;
const PRICE_A_UNIT = 0.002;

const usage = source("usage", {
  schema: z.object({ id: z.string(), customer: z.string(), project: z.string(), units: z.int(), at: timestamp() }),
  time: "at",
  lateness: "1m",
});

// An event that is sent again within 90 days is billed once, however old it is.
const invoices = usage.dedupe("once", { by: ["id"], within: "90d", time: "receipt" })
  .window(calendarMonths("Europe/Paris"))
  .groupBy("customer")
  .aggregate("by_month", { units: sum("units"), projects: countDistinct("project") })
  .extend({ amount: decimal(2) }, ({ units }) => ({ amount: Math.max(0, Number(units) - FREE_UNITS) * PRICE_A_UNIT }));

export default pipeline("billing", [
  invoices.to(postgresTable("invoices", { updating: true })),
  invoices.groupBy("customer").aggregate("totals", { billed: sum("amount") }).to(postgresTable("billed_so_far")),
]);

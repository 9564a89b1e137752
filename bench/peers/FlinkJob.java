/** The jobs from Kafka to Kafka. Arguments: the job, the broker, and its input topics. */
public class FlinkJob {
  public static void main(String[] args) throws Exception {
    var flink = FlinkSetup.create(args[1], "1s");
    var input = args[2];
    var output = "bench_" + args[0];
    switch (args[0]) {
      case "count" -> count(flink, input, output);
      case "devices" -> devices(flink, input, output, "tumble(table readings, descriptor(read_at), interval '1' minute)");
      case "half_hour" -> devices(
          flink, input, output, "hop(table readings, descriptor(read_at), interval '1' minute, interval '30' minutes)");
      case "three_keys" -> threeKeys(flink, input, output);
      case "sessions" -> sessions(flink, input, output);
      case "filter_map" -> filterMap(flink, input, output);
      case "attribution" -> attribution(flink, input, args[3], output);
      default -> throw new IllegalArgumentException("There is no job " + args[0]);
    }
  }

  static void count(FlinkSetup flink, String input, String output) throws Exception {
    flink.source("hits", input, "host string, referrer string, " + FlinkSetup.eventTime("event_time"));
    flink.run(output, "window_start timestamp(3), host string, referrer string, num_hits bigint", """
        select window_start, host, referrer, count(*)
        from tumble(table hits, descriptor(event_time), interval '5' minutes)
        group by window_start, window_end, host, referrer""");
  }

  static void devices(FlinkSetup flink, String input, String output, String windows) throws Exception {
    flink.source(
        "readings", input, "device_id string, temperature_c double, vibration_g double, " + FlinkSetup.eventTime("read_at"));
    flink.run(
        output,
        "window_start timestamp(3), device_id string, readings bigint, avg_temperature_c double, max_vibration_g double",
        """
        select window_start, device_id, count(*), avg(temperature_c), max(vibration_g)
        from %s group by window_start, window_end, device_id""".formatted(windows));
  }

  static void threeKeys(FlinkSetup flink, String input, String output) throws Exception {
    flink.source("orders", input, "country string, category string, status string, quantity bigint, price_cents bigint, "
        + FlinkSetup.eventTime("ordered_at"));
    flink.tables().executeSql("""
        create view sized as
        select upper(country) as country, category, ordered_at,
          case when quantity * price_cents >= 20000 then 'large' when quantity * price_cents >= 2000 then 'medium'
            else 'small' end as basket
        from orders where status <> 'cancelled'""");
    flink.run(output, "window_start timestamp(3), country string, category string, basket string, orders bigint", """
        select window_start, country, category, basket, count(*)
        from tumble(table sized, descriptor(ordered_at), interval '1' minute)
        group by window_start, window_end, country, category, basket""");
  }

  static void sessions(FlinkSetup flink, String input, String output) throws Exception {
    flink.source("page_views", input, "user_id string, " + FlinkSetup.eventTime("viewed_at"));
    flink.run(output, "window_start timestamp(3), window_end timestamp(3), user_id string, `views` bigint", """
        select window_start, window_end, user_id, count(*)
        from session(table page_views partition by user_id, descriptor(viewed_at), interval '5' minutes)
        group by window_start, window_end, user_id""");
  }

  /** This job has no window, so it is spared the watermarks. */
  static void filterMap(FlinkSetup flink, String input, String output) throws Exception {
    flink.source("orders", input, """
        order_id string, customer_id string, country string, status string, quantity bigint, price_cents bigint,
        ordered_at timestamp_ltz(3)""");
    flink.run(output, "order_id string, customer_id string, country string, total_cents bigint, ordered_at timestamp_ltz(3)", """
        select order_id, customer_id, upper(country), quantity * price_cents, ordered_at
        from orders where status = 'paid'""");
  }

  static void attribution(FlinkSetup flink, String clicks, String purchases, String output) throws Exception {
    flink.source("clicks", clicks, "click_id string, user_id string, source string, " + FlinkSetup.eventTime("click_time"));
    flink.source("purchases", purchases, "purchase_id string, user_id string, " + FlinkSetup.eventTime("purchase_time"));
    // An interval join with a ranking runs at about the same rate, but drops a few purchases.
    flink.tables().executeSql("""
        create view both_kinds as
        select cast(null as string) as purchase_id, user_id, click_time as event_time,
          concat_ws('|', cast(click_time as string), click_id || ' ', source) as click
        from clicks
        union all
        select purchase_id, user_id, purchase_time, cast(null as string) from purchases""");
    flink.run(output, "purchase_id string, user_id string, click_id string, source string, purchase_time timestamp_ltz(3)", """
        select purchase_id, user_id, trim(split_index(click, '|', 1)), split_index(click, '|', 2), event_time from (
          select purchase_id, user_id, event_time, min(click) over (
            partition by user_id order by event_time range between interval '10' minute preceding and current row
          ) as click from both_kinds
        ) where purchase_id is not null""");
  }
}

import org.apache.flink.configuration.Configuration;
import org.apache.flink.table.api.TableEnvironment;

/** Arguments: the job (hits or join), the broker, and its input topics. */
public class FlinkJob {
  public static void main(String[] args) throws Exception {
    var config = new Configuration();
    config.setString("parallelism.default", "2");
    config.setString("execution.checkpointing.interval", "1s");
    config.setString("execution.checkpointing.mode", "EXACTLY_ONCE");
    config.setString("execution.checkpointing.dir", new java.io.File("checkpoints").toURI().toString());
    config.setString("pipeline.object-reuse", "true");
    config.setString("table.optimizer.agg-phase-strategy", "TWO_PHASE");
    config.setString("table.local-time-zone", "UTC");
    config.setString("restart-strategy.type", "none");
    for (var service : new String[] {"rest.bind-address", "jobmanager.bind-host", "taskmanager.bind-host"}) {
      config.setString(service, "127.0.0.1");
    }
    var tables = TableEnvironment.create(config);
    var kafka = """
        'connector' = 'kafka', 'properties.bootstrap.servers' = '%s',
        'format' = 'json', 'json.timestamp-format.standard' = 'ISO-8601'""".formatted(args[1]);
    var source = """
        create table %1$s (%2$s, %3$s timestamp_ltz(3), watermark for %3$s as %3$s - interval '1' minute)
        with (%4$s, 'topic' = '%5$s', 'scan.startup.mode' = 'earliest-offset',
          'properties.isolation.level' = 'read_committed',
          'properties.max.partition.fetch.bytes' = '4194304', 'properties.max.poll.records' = '10000')""";
    var sink = """
        create table results (%s)
        with (%s, 'topic' = '%s', 'sink.delivery-guarantee' = 'exactly-once',
          'sink.transactional-id-prefix' = 'flink-%d', 'properties.transaction.timeout.ms' = '600000')""";

    if (args[0].equals("hits")) {
      tables.executeSql(source.formatted("hits", "host string, referrer string", "event_time", kafka, args[2]));
      tables.executeSql(sink.formatted(
          "window_start timestamp(3), host string, referrer string, num_hits bigint", kafka, "bench_hits", System.nanoTime()));
      tables.executeSql("""
          insert into results
          select window_start, host, referrer, count(*)
          from tumble(table hits, descriptor(event_time), interval '5' minutes)
          group by window_start, window_end, host, referrer""").await();
      return;
    }
    tables.executeSql(source.formatted("clicks", "click_id string, user_id string, source string", "click_time", kafka, args[2]));
    tables.executeSql(source.formatted("purchases", "purchase_id string, user_id string", "purchase_time", kafka, args[3]));
    tables.executeSql(sink.formatted(
        "purchase_id string, user_id string, click_id string, source string, purchase_time timestamp_ltz(3)",
        kafka, "bench_checkouts", System.nanoTime()));
    // An interval join with a ranking runs at about the same rate, but drops a few purchases.
    tables.executeSql("""
        create view both_kinds as
        select cast(null as string) as purchase_id, user_id, click_time as event_time,
          concat_ws('|', cast(click_time as string), click_id || ' ', source) as click
        from clicks
        union all
        select purchase_id, user_id, purchase_time, cast(null as string) from purchases""");
    tables.executeSql("""
        insert into results
        select purchase_id, user_id, trim(split_index(click, '|', 1)), split_index(click, '|', 2), event_time from (
          select purchase_id, user_id, event_time, min(click) over (
            partition by user_id order by event_time range between interval '10' minute preceding and current row
          ) as click from both_kinds
        ) where purchase_id is not null""").await();
  }
}

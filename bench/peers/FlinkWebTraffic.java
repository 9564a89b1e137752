/** The work of web_traffic. Arguments: the broker, the topic, Postgres's JDBC URL, the .mmdb file, and the archive's folder. */
public class FlinkWebTraffic {
  public static void main(String[] args) throws Exception {
    // Each checkpoint ends a Parquet file, so they are further apart than in the other jobs.
    var flink = FlinkSetup.create(args[0], "5s");
    var tables = flink.tables();
    tables.createTemporarySystemFunction("locate_address", new FlinkLocate(args[3]));
    flink.source("raw_hits", args[1], "url string, referrer string, user_agent string, host string, ip string, headers string, "
        + FlinkSetup.eventTime("event_time"));
    // At the end of a bounded input Flink commits its last files at once, and does not wait for a checkpoint.
    tables.executeSql("alter table raw_hits set ('scan.bounded.mode' = 'latest-offset')");
    tables.executeSql("""
        create view hits as
        select url, referrer, user_agent, host, ip, headers, event_time, place.country as country, place.city as city from (
          select url, coalesce(nullif(referrer, '-'), '') as referrer, coalesce(nullif(user_agent, '-'), '') as user_agent,
            lower(coalesce(host, '')) as host, ip, coalesce(headers, '') as headers, event_time,
            locate_address(coalesce(ip, '')) as place
          from raw_hits
        )""");

    var statements = tables.createStatementSet();
    String[][] counts = {{"aggregated_web_traffic", "host", "referrer"}, {"web_traffic_by_location", "country", "city"}};
    for (var names : counts) {
      tables.executeSql("""
          create table %1$s (window_start timestamp(3), window_end timestamp(3), %2$s string, %3$s string, num_hits bigint,
            primary key (window_start, %2$s, %3$s) not enforced)
          with ('connector' = 'jdbc', 'url' = '%4$s&reWriteBatchedInserts=true', 'table-name' = '%1$s',
            'sink.buffer-flush.max-rows' = '5000', 'sink.buffer-flush.interval' = '1s')"""
          .formatted(names[0], names[1], names[2], args[2]));
      statements.addInsertSql("""
          insert into %1$s
          select window_start, window_end, %2$s, %3$s, count(*)
          from tumble(table hits, descriptor(event_time), interval '5' minutes)
          group by window_start, window_end, %2$s, %3$s""".formatted(names[0], names[1], names[2]));
    }
    tables.executeSql("""
        create table archive (url string, referrer string, user_agent string, host string, ip string, headers string,
          event_time timestamp_ltz(3), country string, city string, `date` string, `hour` bigint)
        partitioned by (`date`, `hour`)
        with ('connector' = 'filesystem', 'path' = '%s', 'format' = 'parquet',
          'parquet.compression' = 'zstd', 'parquet.compression.codec.zstd.level' = '1', 'parquet.utc-timezone' = 'true',
          'parquet.write.int64.timestamp' = 'true', 'parquet.timestamp.time.unit' = 'micros')"""
        .formatted(new java.io.File(args[4]).toURI()));
    statements.addInsertSql("insert into archive select *, cast(cast(event_time as date) as string), hour(event_time) from hits");
    statements.execute().await();
    System.out.println("The job has finished.");
    // The benchmark reads the process's CPU time and memory before it ends it.
    Thread.currentThread().join();
  }
}

import org.apache.flink.configuration.Configuration;
import org.apache.flink.table.api.TableEnvironment;

/** The settings that all of Flink's jobs share. */
record FlinkSetup(TableEnvironment tables, String broker) {
  static FlinkSetup create(String broker, String checkpointInterval) {
    return create(broker, checkpointInterval, new Configuration());
  }

  static FlinkSetup create(String broker, String checkpointInterval, Configuration config) {
    config.setString("parallelism.default", "2");
    config.setString("execution.checkpointing.interval", checkpointInterval);
    config.setString("execution.checkpointing.mode", "EXACTLY_ONCE");
    config.setString("execution.checkpointing.dir", new java.io.File("checkpoints").toURI().toString());
    config.setString("pipeline.object-reuse", "true");
    // Sessions cannot be merged in two phases, and get one.
    config.setString("table.optimizer.agg-phase-strategy", "TWO_PHASE");
    config.setString("table.local-time-zone", "UTC");
    config.setString("restart-strategy.type", "none");
    for (var service : new String[] {"rest.bind-address", "jobmanager.bind-host", "taskmanager.bind-host"}) {
      config.setString(service, "127.0.0.1");
    }
    return new FlinkSetup(TableEnvironment.create(config), broker);
  }

  /** Declares a time column with a minute of lateness. */
  static String eventTime(String column) {
    return "%1$s timestamp_ltz(3), watermark for %1$s as %1$s - interval '1' minute".formatted(column);
  }

  /** A job declares only the columns that it needs, so that Flink skips the others. */
  void source(String name, String topic, String columns) {
    tables.executeSql("""
        create table %s (%s)
        with (%s, 'topic' = '%s', 'scan.startup.mode' = 'earliest-offset',
          'properties.isolation.level' = 'read_committed',
          'properties.max.partition.fetch.bytes' = '4194304', 'properties.max.poll.records' = '10000')"""
        .formatted(name, columns, kafka(), topic));
  }

  /** Writes a query's rows to a topic, exactly once, until the process is ended. */
  void run(String topic, String columns, String query) throws Exception {
    tables.executeSql("""
        create table results (%s)
        with (%s, 'topic' = '%s', 'sink.delivery-guarantee' = 'exactly-once',
          'sink.transactional-id-prefix' = 'flink-%d', 'properties.transaction.timeout.ms' = '600000',
          'properties.batch.size' = '262144', 'properties.linger.ms' = '20')"""
        .formatted(columns, kafka(), topic, System.nanoTime()));
    tables.executeSql("insert into results " + query).await();
  }

  private String kafka() {
    return """
        'connector' = 'kafka', 'properties.bootstrap.servers' = '%s',
        'format' = 'json', 'json.timestamp-format.standard' = 'ISO-8601'""".formatted(broker);
  }
}

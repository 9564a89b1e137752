import org.apache.flink.configuration.Configuration;

/** The views of each user in one long window, with state in RocksDB. Its arguments are those of FlinkJob. */
public class FlinkRocksDb {
  public static void main(String[] args) throws Exception {
    var config = new Configuration();
    config.setString("state.backend.type", "rocksdb");
    config.setString("state.backend.rocksdb.localdir", new java.io.File("rocksdb").getAbsolutePath());
    config.setString("state.backend.rocksdb.use-bloom-filter", "true");
    // With the default memory and whole filters, RocksDB reads a file's filter again for nearly every key.
    config.setString("taskmanager.memory.managed.size", "256m");
    config.setString("state.backend.rocksdb.memory.partitioned-index-filters", "true");
    config.setString("execution.checkpointing.incremental", "true");
    // Each checkpoint makes RocksDB write a file, so they come less often than in the other jobs.
    var flink = FlinkSetup.create(args[1], "5s", config);
    flink.source("page_views", args[2], "user_id string, " + FlinkSetup.eventTime("viewed_at"));
    flink.run("bench_users", "window_start timestamp(3), user_id string, `views` bigint", """
        select window_start, user_id, count(*)
        from tumble(table page_views, descriptor(viewed_at), interval '2' hours)
        group by window_start, window_end, user_id""");
  }
}

import static org.apache.spark.sql.functions.*;

import org.apache.spark.sql.SparkSession;

/** Arguments: the job (count), the broker, and its input topic. Spark's Kafka sink is at least once. */
public class SparkJob {
  public static void main(String[] args) throws Exception {
    var spark = SparkSession.builder().master("local[2]")
        .config("spark.sql.shuffle.partitions", 2)
        .config("spark.sql.session.timeZone", "UTC")
        .config("spark.driver.bindAddress", "127.0.0.1")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.ui.enabled", false)
        .getOrCreate();
    spark.sparkContext().setLogLevel("WARN");
    spark.readStream().format("kafka")
        .option("kafka.bootstrap.servers", args[1])
        .option("subscribe", args[2])
        .option("startingOffsets", "earliest")
        .option("maxOffsetsPerTrigger", 1_000_000)
        .option("kafka.max.partition.fetch.bytes", 4 << 20)
        .option("kafka.max.poll.records", 10_000)
        .load()
        .selectExpr("from_json(cast(value as string), 'host string, referrer string, event_time timestamp') as hit")
        .select("hit.*")
        .withWatermark("event_time", "1 minute")
        .groupBy(window(col("event_time"), "5 minutes"), col("host"), col("referrer"))
        .count()
        .selectExpr("to_json(struct(window.start as window_start, host, referrer, count as num_hits)) as value")
        .writeStream().format("kafka")
        .option("kafka.bootstrap.servers", args[1])
        .option("topic", "bench_count")
        .option("checkpointLocation", "checkpoints")
        .start().awaitTermination();
  }
}

import com.fasterxml.jackson.annotation.JsonIgnoreProperties;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.time.Duration;
import java.time.Instant;
import java.util.*;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.atomic.*;
import org.apache.kafka.clients.admin.*;
import org.apache.kafka.clients.producer.*;
import org.apache.kafka.common.serialization.*;
import org.apache.kafka.streams.*;
import org.apache.kafka.streams.kstream.*;
import org.apache.kafka.streams.state.Stores;

/** Arguments: the job (count), the broker, and its input topic, and the number of events. */
public class StreamsJob {
  @JsonIgnoreProperties(ignoreUnknown = true)
  public record Hit(String host, String referrer, String event_time) {}

  public static void main(String[] args) throws Exception {
    var json = new ObjectMapper();
    var reader = json.readerFor(Hit.class);
    Deserializer<Hit> toHit = (topic, bytes) -> {
      try {
        return reader.readValue(bytes);
      } catch (IOException error) {
        throw new UncheckedIOException(error);
      }
    };
    // Its time is the highest seen after repartitioning, so any shorter grace would drop the events of a slower partition.
    var size = Duration.ofMinutes(5);
    var grace = Duration.ofHours(3);
    var builder = new StreamsBuilder();
    var consumed = Consumed.with(Serdes.ByteArray(), Serdes.<Hit>serdeFrom((topic, hit) -> null, toHit))
        .withTimestampExtractor((record, time) -> Instant.parse(((Hit) record.value()).event_time()).toEpochMilli());
    // For the same reason, the events that close the windows are held back until all others have been counted.
    var closing = new ConcurrentLinkedQueue<Hit>();
    var remaining = new AtomicLong(Long.parseLong(args[3]));
    var producer = new KafkaProducer<>(Map.<String, Object>of("bootstrap.servers", args[1]), new StringSerializer(), new StringSerializer());
    var admin = Admin.create(Map.of("bootstrap.servers", args[1]));
    admin.createTopics(List.of(new NewTopic("closing", 1, (short) 1))).all().get();
    builder.stream(args[2], consumed)
        .filter((key, hit) -> hit.event_time().compareTo("2026-01-01T03") < 0 || !closing.add(hit))
        .merge(builder.stream("closing", consumed))
        .map((key, hit) -> KeyValue.pair(hit.host() + " " + hit.referrer(), ""))
        .repartition(Repartitioned.with(Serdes.String(), Serdes.String()).withNumberOfPartitions(4))
        .peek((key, nothing) -> {
          if (remaining.decrementAndGet() != 0) return;
          for (var hit : closing) producer.send(new ProducerRecord<>("closing", json.valueToTree(hit).toString()));
        })
        .groupByKey(Grouped.with(Serdes.String(), Serdes.String()))
        .windowedBy(TimeWindows.ofSizeAndGrace(size, grace))
        .count(Materialized.as(Stores.inMemoryWindowStore("hits", size.plus(grace), size, false)))
        .suppress(Suppressed.untilWindowCloses(Suppressed.BufferConfig.unbounded()))
        .toStream()
        .map((window, count) -> {
          var key = window.key().split(" ", 2);
          return KeyValue.pair(window.key(), json.createObjectNode()
              .put("window_start", window.window().start()).put("host", key[0]).put("referrer", key[1]).put("num_hits", count)
              .toString());
        })
        .to("bench_count", Produced.with(Serdes.String(), Serdes.String()));

    var config = new Properties();
    config.put("application.id", "streams-" + System.nanoTime());
    config.put("bootstrap.servers", args[1]);
    config.put("processing.guarantee", "exactly_once_v2");
    config.put("num.stream.threads", 2);
    config.put("commit.interval.ms", 1000);
    config.put("statestore.cache.max.bytes", 100 << 20);
    config.put("state.dir", "state");
    config.put("max.partition.fetch.bytes", 4 << 20);
    config.put("max.poll.records", 10_000);
    config.put("producer.batch.size", 256 << 10);
    new KafkaStreams(builder.build(), config).start();
  }
}

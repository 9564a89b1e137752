import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.*;
import org.apache.kafka.clients.consumer.*;
import org.apache.kafka.clients.producer.*;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.*;

/**
 * Kafka's own client, driven by lines of tab-separated words on standard input:
 *
 * <pre>
 * open NAME CODEC [TRANSACTIONAL_ID]    begin NAME    commit NAME    abort NAME    flush NAME
 * send NAME TOPIC KEY VALUE             where a dash is null, and ~ in a key is a zero byte
 * read TOPIC                            prints partition, key and value of each committed record
 * </pre>
 */
public class Peer {
  public static void main(String[] arguments) throws Exception {
    Map<String, KafkaProducer<String, String>> producers = new HashMap<>();
    BufferedReader input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    for (String line; (line = input.readLine()) != null; ) {
      String[] words = line.split("\t");
      Map<String, Object> config = new HashMap<>(Map.of("bootstrap.servers", arguments[0]));
      KafkaProducer<String, String> producer = producers.get(words[1]);
      switch (words[0]) {
        case "open" -> {
          config.putAll(Map.of("compression.type", words[2], "linger.ms", 1000, "batch.size", 500_000));
          if (words.length > 3) config.put("transactional.id", words[3]);
          producer = new KafkaProducer<>(config, new StringSerializer(), new StringSerializer());
          if (words.length > 3) producer.initTransactions();
          producers.put(words[1], producer);
        }
        case "begin" -> producer.beginTransaction();
        case "commit" -> producer.commitTransaction();
        case "abort" -> producer.abortTransaction();
        case "flush" -> producer.flush();
        case "send" -> producer.send(new ProducerRecord<>(words[2], orNull(words[3].replace('~', '\0')), orNull(words[4])));
        case "read" -> read(config, words[1]);
        default -> throw new IllegalArgumentException(line);
      }
    }
    producers.values().forEach(KafkaProducer::close);
  }

  static String orNull(String word) {
    return word.equals("-") ? null : word;
  }

  static void read(Map<String, Object> config, String topic) throws Exception {
    config.put("isolation.level", "read_committed");
    try (var consumer = new KafkaConsumer<>(config, new StringDeserializer(), new StringDeserializer())) {
      var partitions = consumer.partitionsFor(topic).stream().map(p -> new TopicPartition(topic, p.partition())).toList();
      consumer.assign(partitions);
      consumer.seekToBeginning(partitions);
      var ends = consumer.endOffsets(partitions);
      while (partitions.stream().anyMatch(partition -> consumer.position(partition) < ends.get(partition))) {
        for (var record : consumer.poll(Duration.ofMillis(100))) {
          String line = record.partition() + "\t" + record.key() + "\t" + record.value() + "\n";
          System.out.write(line.getBytes(StandardCharsets.UTF_8));
        }
      }
      System.out.flush();
    }
  }
}

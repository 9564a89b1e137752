import org.apache.flink.configuration.Configuration;

/** One Nexmark query. Arguments: its name, the broker, and for all but q0 Postgres's JDBC URL. */
public class FlinkNexmark {
  /** A bid counts for an auction while that is open. This is no interval join, so its times must be plain columns. */
  static final String VALID_BIDS = """
      from auctions a join bids b on a.id = b.auction where b.date_time between a.date_time and a.expires""";

  record Query(boolean hasWindows, String columns, String primaryKey, String sql) {}

  static Query queryOf(String name) {
    return switch (name) {
      case "q3" -> new Query(false, "name string, city string, state string, id bigint", null, """
          select p.name, p.city, p.state, a.id from auctions a join persons p on a.seller = p.id
          where a.category = 10 and p.state in ('or', 'id', 'ca')""");
      case "q4" -> new Query(false, "category bigint, avg_price double", "category", """
          select category, avg(cast(price as double))
          from (select a.category, max(b.price) as price %s group by a.id, a.category)
          group by category""".formatted(VALID_BIDS));
      case "q5" -> new Query(true, "window_start timestamp(3), auction bigint, num bigint", "window_start, auction", """
          with counts as (
            select window_start, window_end, auction, count(*) as num
            from hop(table bids, descriptor(date_time), interval '2' seconds, interval '10' seconds)
            group by window_start, window_end, auction)
          select c.window_start, c.auction, c.num from counts c
          join (select window_start, window_end, max(num) as most from counts group by window_start, window_end) m
          on c.window_start = m.window_start and c.window_end = m.window_end and c.num = m.most""");
      case "q7" -> new Query(true, "window_start timestamp(3), auction bigint, bidder bigint, price bigint", null, """
          select b.window_start, b.auction, b.bidder, b.price
          from (select * from tumble(table bids, descriptor(date_time), interval '10' seconds)) b
          join (
            select window_start, window_end, max(price) as most
            from tumble(table bids, descriptor(date_time), interval '10' seconds) group by window_start, window_end) m
          on b.window_start = m.window_start and b.window_end = m.window_end and b.price = m.most""");
      case "q8" -> new Query(true, "window_start timestamp(3), id bigint, name string", null, """
          select p.window_start, p.id, p.name
          from (
            select window_start, window_end, id, name
            from tumble(table persons, descriptor(date_time), interval '10' seconds)
            group by window_start, window_end, id, name) p
          join (
            select window_start, window_end, seller
            from tumble(table auctions, descriptor(date_time), interval '10' seconds)
            group by window_start, window_end, seller) a
          on p.id = a.seller and p.window_start = a.window_start and p.window_end = a.window_end""");
      case "q9" -> new Query(false, "id bigint, seller bigint, category bigint, bidder bigint, price bigint, bid_time timestamp(3)", "id", """
          select id, seller, category, bidder, price, cast(date_time as timestamp(3)) from (
            select a.id, a.seller, a.category, b.bidder, b.price, b.date_time,
              row_number() over (partition by a.id order by b.price desc, b.date_time, b.bidder) as place
            %s)
          where place = 1""".formatted(VALID_BIDS));
      case "q11" -> new Query(true, "window_start timestamp(3), window_end timestamp(3), bidder bigint, bid_count bigint", null, """
          select window_start, window_end, bidder, count(*)
          from session(table bids partition by bidder, descriptor(date_time), interval '10' seconds)
          group by window_start, window_end, bidder""");
      case "q15" -> new Query(false, """
          window_start timestamp(3), total_bids bigint, cheap_bids bigint, dear_bids bigint, bidders bigint,
          cheap_bidders bigint, auctions bigint, dear_auctions bigint""", "window_start", """
          select cast(cast(date_time as date) as timestamp(3)), count(*),
            count(*) filter (where price < 10000), count(*) filter (where price >= 1000000),
            count(distinct bidder), count(distinct bidder) filter (where price < 10000),
            count(distinct auction), count(distinct auction) filter (where price >= 1000000)
          from bids group by cast(cast(date_time as date) as timestamp(3))""");
      case "q19" -> new Query(false, "auction bigint, bidder bigint, price bigint, `rank` bigint", "auction, `rank`", """
          select auction, bidder, price, place from (
            select *, row_number() over (partition by auction order by price desc, date_time, bidder) as place from bids)
          where place <= 10""");
      default -> throw new IllegalArgumentException("There is no query " + name);
    };
  }

  public static void main(String[] args) throws Exception {
    if (args[0].equals("q0")) {
      var flink = FlinkSetup.create(args[1], "1s");
      var columns = "auction bigint, bidder bigint, price bigint, channel string, url string, date_time timestamp_ltz(3), extra string";
      flink.source("bids", "bids", columns);
      flink.run("q0", columns, "select * from bids");
      return;
    }
    var query = queryOf(args[0]);
    var config = new Configuration();
    // Small batches spare the queries that update their rows most of their intermediate results.
    config.setString("table.exec.mini-batch.enabled", String.valueOf(!query.hasWindows()));
    config.setString("table.exec.mini-batch.allow-latency", "1s");
    config.setString("table.exec.mini-batch.size", "50000");
    // The table is written at least once, so checkpoints hold nothing up, and each of them copies the whole heap state.
    var flink = FlinkSetup.create(args[1], "3min", config);
    var time = query.hasWindows() ? FlinkSetup.eventTime("date_time") : "date_time timestamp_ltz(3)";
    flink.source("persons", "persons", "id bigint, name string, city string, state string, " + time);
    flink.source("auctions", "auctions", "id bigint, seller bigint, category bigint, expires timestamp_ltz(3), " + time);
    flink.source("bids", "bids", "auction bigint, bidder bigint, price bigint, " + time);
    var key = query.primaryKey() == null ? "" : ", primary key (%s) not enforced".formatted(query.primaryKey());
    flink.tables().executeSql("""
        create table results (%s%s)
        with ('connector' = 'jdbc', 'url' = '%s&reWriteBatchedInserts=true', 'table-name' = '%s',
          'sink.buffer-flush.max-rows' = '5000', 'sink.buffer-flush.interval' = '1s')"""
        .formatted(query.columns(), key, args[2], args[0]));
    flink.tables().executeSql("insert into results " + query.sql()).await();
  }
}

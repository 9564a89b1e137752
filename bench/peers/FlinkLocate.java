import com.maxmind.db.*;
import java.io.File;
import java.io.IOException;
import java.net.InetAddress;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.flink.table.annotation.DataTypeHint;
import org.apache.flink.table.data.*;
import org.apache.flink.table.functions.*;

/** Finds an address's country and city. It gives Flink's internal types, so that a cached answer needs no conversion. */
public class FlinkLocate extends ScalarFunction {
  /** Both caches are large enough for every address of the input. */
  private static final int CACHE_ENTRIES = 500_000;

  public static class Place {
    final RowData row;

    @MaxMindDbConstructor
    public Place(@MaxMindDbParameter(name = "country_code") String country, @MaxMindDbParameter(name = "city") String city) {
      row = GenericRowData.of(
          StringData.fromString(country == null ? "" : country), StringData.fromString(city == null ? "" : city));
    }
  }

  private static final Place UNKNOWN = new Place("", "");
  /** Flink makes a copy of the function for each branch and task, and they all share these. */
  private static final Map<String, RowData> CACHE = new ConcurrentHashMap<>();
  private static Reader reader;

  private final String path;

  public FlinkLocate(String path) {
    this.path = path;
  }

  @Override
  public void open(FunctionContext context) throws IOException {
    synchronized (CACHE) {
      if (reader == null) reader = new Reader(new File(path), new CHMCache(CACHE_ENTRIES));
    }
  }

  public @DataTypeHint(value = "ROW<country STRING, city STRING>", bridgedTo = RowData.class) RowData eval(String ip)
      throws IOException {
    var row = CACHE.get(ip);
    if (row != null) return row;
    if (CACHE.size() >= CACHE_ENTRIES) CACHE.clear();
    row = lookUp(ip).row;
    CACHE.put(ip, row);
    return row;
  }

  private Place lookUp(String ip) throws IOException {
    // Java would ask a name server about anything but an address.
    if (ip.isEmpty() || !ip.chars().allMatch(c -> c == '.' || (c >= '0' && c <= '9'))) return UNKNOWN;
    var place = reader.get(InetAddress.getByName(ip), Place.class);
    return place == null ? UNKNOWN : place;
  }
}

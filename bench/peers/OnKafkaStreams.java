import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.core.JsonParser;
import com.fasterxml.jackson.core.JsonToken;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.math.BigDecimal;
import java.math.BigInteger;
import java.math.RoundingMode;
import java.nio.ByteBuffer;
import java.time.DateTimeException;
import java.time.Duration;
import java.time.Instant;
import java.time.OffsetDateTime;
import java.util.Arrays;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Function;
import org.apache.kafka.common.serialization.Serde;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.KeyValue;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.*;
import org.apache.kafka.streams.processor.api.*;
import org.apache.kafka.streams.state.*;

/**
 * The benchmark's job on Kafka Streams: BROKER INPUT NAME STORE [SETTING=VALUE]..., where STORE is hash, tree or rocksdb.
 *
 * <p>JSON is read once, with the streaming parser. The repartition topic and the stores hold a compact binary form.
 * The record cache conflates the values, so each is published once in a commit.
 */
public class OnKafkaStreams {
  static final ObjectMapper JSON = new ObjectMapper();
  static final AtomicBoolean BEGUN = new AtomicBoolean();

  /** What a trade adds to its minute. `amends` is whether an amendment stated it. */
  record Terms(boolean amends, long time, BigDecimal price, BigDecimal volume) {
    byte[] pack() {
      return packed(ByteBuffer.allocate(128).put((byte) (amends ? 1 : 0)).putLong(time), price, volume);
    }

    static Terms unpack(byte[] bytes) {
      var buffer = ByteBuffer.wrap(bytes);
      return new Terms(buffer.get() == 1, buffer.getLong(), decimal(buffer), decimal(buffer));
    }
  }

  /** Its contributor and id, and its packed terms. */
  record Trade(byte[] identity, byte[] terms) {
    byte[] pack() {
      return ByteBuffer.allocate(1 + terms.length + identity.length).put((byte) terms.length).put(terms).put(identity).array();
    }

    static Trade unpack(byte[] bytes) {
      return new Trade(Arrays.copyOfRange(bytes, 1 + bytes[0], bytes.length), Arrays.copyOfRange(bytes, 1, 1 + bytes[0]));
    }
  }

  record Sums(long trades, BigDecimal notional, BigDecimal volume) {
    static Sums of(Terms terms, int sign) {
      var volume = sign < 0 ? terms.volume().negate() : terms.volume();
      return new Sums(sign, terms.price().multiply(volume), volume);
    }

    Sums plus(Sums more) {
      return new Sums(trades + more.trades, notional.add(more.notional), volume.add(more.volume));
    }

    byte[] pack() {
      return packed(ByteBuffer.allocate(192).putLong(trades), notional, volume);
    }

    static Sums unpack(byte[] bytes) {
      var buffer = ByteBuffer.wrap(bytes);
      return new Sums(buffer.getLong(), decimal(buffer), decimal(buffer));
    }
  }

  /** Either a product's trade, or a rejection. */
  record Checked(String product, Trade trade, byte[] rejection) {}

  public record Value(String product, String period, String value, String volume, long trades) {}

  static byte[] packed(ByteBuffer buffer, BigDecimal... numbers) {
    for (var number : numbers) {
      var digits = number.unscaledValue().toByteArray();
      buffer.putShort((short) number.scale()).put((byte) digits.length).put(digits);
    }
    return Arrays.copyOf(buffer.array(), buffer.position());
  }

  static BigDecimal decimal(ByteBuffer buffer) {
    int scale = buffer.getShort(), length = buffer.get(), start = buffer.position();
    buffer.position(start + length);
    var digits = new BigInteger(buffer.array(), start, length);
    return length <= 8 ? BigDecimal.valueOf(digits.longValue(), scale) : new BigDecimal(digits, scale);
  }

  static <T> Serde<T> serde(Function<T, byte[]> pack, Function<byte[], T> unpack) {
    return Serdes.serdeFrom(
        (topic, value) -> value == null ? null : pack.apply(value), (topic, bytes) -> bytes == null ? null : unpack.apply(bytes));
  }

  static byte[] json(Object value) {
    try {
      return JSON.writeValueAsBytes(value);
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }

  static BigDecimal number(JsonParser parser) throws IOException {
    var number = new BigDecimal(parser.getTextCharacters(), parser.getTextOffset(), parser.getTextLength());
    if (number.precision() > 40 || Math.abs(number.scale()) > 40) throw new IOException("a number is too long");
    return number;
  }

  static Checked check(byte[] raw) {
    if (!BEGUN.get() && !BEGUN.getAndSet(true)) System.out.println("begun " + System.currentTimeMillis() / 1000.0);
    String type = null, id = null, contributor = null, product = null, time = null;
    BigDecimal price = null, volume = null;
    try (var parser = JSON.getFactory().createParser(raw)) {
      if (parser.nextToken() != JsonToken.START_OBJECT) throw new IOException("it is not an object");
      for (String field; (field = parser.nextFieldName()) != null; ) {
        parser.nextToken();
        switch (field) {
          case "type" -> type = parser.getValueAsString();
          case "id" -> id = parser.getValueAsString();
          case "contributor" -> contributor = parser.getValueAsString();
          case "product" -> product = parser.getValueAsString();
          case "time" -> time = parser.getValueAsString();
          case "price" -> price = number(parser);
          case "volume" -> volume = number(parser);
          default -> parser.skipChildren();
        }
      }
      if (id == null || contributor == null || product == null || time == null || price == null || volume == null)
        throw new IOException("a field is missing");
      if (!"trade".equals(type) && !"amend".equals(type)) throw new IOException("the type is unknown");
      if (volume.signum() <= 0) throw new IOException("the volume is not positive");
      var terms = new Terms(type.equals("amend"), OffsetDateTime.parse(time).toEpochSecond() * 1000, price, volume);
      return new Checked(product, new Trade((contributor + "/" + id).getBytes(UTF_8), terms.pack()), null);
    } catch (IOException | NumberFormatException | DateTimeException error) {
      return new Checked(null, null, json(Map.of("reason", error.toString(), "record", new String(raw, UTF_8))));
    }
  }

  /** Forwards what each event changes. A trade whose id is known is a repeat, or was overtaken by its amendment. */
  static class Ledger extends ContextualFixedKeyProcessor<String, Trade, Sums> {
    private KeyValueStore<byte[], byte[]> trades;

    @Override
    public void init(FixedKeyProcessorContext<String, Sums> context) {
      super.init(context);
      trades = context.getStateStore("trades");
    }

    @Override
    public void process(FixedKeyRecord<String, Trade> record) {
      var trade = record.value();
      var terms = Terms.unpack(trade.terms());
      var before = trades.putIfAbsent(trade.identity(), trade.terms());
      if (before != null) {
        if (!terms.amends() || Arrays.equals(before, trade.terms())) return;
        trades.put(trade.identity(), trade.terms());
        forward(record, Terms.unpack(before), -1);
      }
      forward(record, terms, 1);
    }

    private void forward(FixedKeyRecord<String, Trade> record, Terms terms, int sign) {
      context().forward(record.withValue(Sums.of(terms, sign)).withTimestamp(terms.time()));
    }
  }

  public static void main(String[] args) {
    var settings = new Properties();
    settings.put("bootstrap.servers", args[0]);
    settings.put("application.id", args[2]);
    settings.put("processing.guarantee", "exactly_once_v2");
    settings.put("num.stream.threads", 2);
    for (int n = 4; n < args.length; n++) settings.put(args[n].split("=")[0], args[n].split("=")[1]);

    var builder = new StreamsBuilder();
    var trades = switch (args[3]) {
      // No partition fills it, so it is a hash table, where the usual store in memory is a sorted tree.
      case "hash" -> Stores.lruMap("trades", 4_000_000);
      case "tree" -> Stores.inMemoryKeyValueStore("trades");
      default -> Stores.persistentKeyValueStore("trades");
    };
    builder.addStateStore(Stores.keyValueStoreBuilder(trades, Serdes.ByteArray(), Serdes.ByteArray()));
    var minute = Duration.ofMinutes(1);
    var sums = Stores.inMemoryWindowStore("sums", Duration.ofDays(2), minute, false);
    var checked = builder.stream(args[1], Consumed.with(Serdes.ByteArray(), Serdes.ByteArray())).mapValues(raw -> check(raw));
    checked
        .filter((key, each) -> each.rejection() != null)
        .mapValues(each -> each.rejection())
        .to(args[2] + ".rejected", Produced.with(Serdes.ByteArray(), Serdes.ByteArray()));
    checked
        .filter((key, each) -> each.rejection() == null)
        .map((key, each) -> KeyValue.pair(each.product(), each.trade()))
        .repartition(Repartitioned.with(Serdes.String(), serde(Trade::pack, Trade::unpack)))
        .processValues(Ledger::new, "trades")
        .groupByKey()
        .windowedBy(TimeWindows.ofSizeAndGrace(minute, Duration.ofDays(1)))
        .reduce(Sums::plus, Materialized.<String, Sums>as(sums).withKeySerde(Serdes.String()).withValueSerde(serde(Sums::pack, Sums::unpack)))
        .toStream()
        .map((window, sum) -> KeyValue.pair(window.key(), json(new Value(
            window.key(),
            Instant.ofEpochMilli(window.window().start()).toString(),
            sum.trades() == 0 ? null : sum.notional().divide(sum.volume(), 4, RoundingMode.HALF_UP).toPlainString(),
            sum.volume().toPlainString(),
            sum.trades()))))
        .to(args[2] + ".out", Produced.with(Serdes.String(), Serdes.ByteArray()));

    var streams = new KafkaStreams(builder.build(), settings);
    Runtime.getRuntime().addShutdownHook(new Thread(() -> streams.close(Duration.ofSeconds(2))));
    streams.start();
  }
}

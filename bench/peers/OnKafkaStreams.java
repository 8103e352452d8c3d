import com.fasterxml.jackson.annotation.JsonIgnoreProperties;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.math.BigDecimal;
import java.math.RoundingMode;
import java.time.Duration;
import java.time.Instant;
import java.time.OffsetDateTime;
import java.util.Properties;
import java.util.concurrent.atomic.AtomicBoolean;
import org.apache.kafka.common.serialization.Serde;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.KeyValue;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.*;
import org.apache.kafka.streams.processor.api.*;
import org.apache.kafka.streams.state.*;

/** The benchmark's job on Kafka Streams: BROKER INPUT NAME STORE [SETTING=VALUE]..., where STORE is memory or rocksdb. */
public class OnKafkaStreams {
  @JsonIgnoreProperties(ignoreUnknown = true)
  public record Trade(String id, String contributor, String product, String time, BigDecimal price, BigDecimal volume) {}

  public record Sums(BigDecimal notional, BigDecimal volume, long trades) {}

  public record Value(String product, String period, String value, long trades) {}

  static final ObjectMapper JSON = new ObjectMapper();
  static final AtomicBoolean BEGUN = new AtomicBoolean();

  static <T> Serde<T> json(Class<T> type) {
    var reader = JSON.readerFor(type);
    var writer = JSON.writerFor(type);
    return Serdes.serdeFrom(
        (topic, value) -> {
          try {
            return writer.writeValueAsBytes(value);
          } catch (IOException e) {
            throw new UncheckedIOException(e);
          }
        },
        (topic, bytes) -> {
          try {
            return bytes == null ? null : reader.readValue(bytes);
          } catch (IOException e) {
            throw new UncheckedIOException(e);
          }
        });
  }

  static class DropDuplicates extends ContextualFixedKeyProcessor<String, Trade, Trade> {
    private KeyValueStore<String, byte[]> seen;

    @Override
    public void init(FixedKeyProcessorContext<String, Trade> context) {
      super.init(context);
      seen = context.getStateStore("seen");
    }

    @Override
    public void process(FixedKeyRecord<String, Trade> record) {
      var trade = record.value();
      if (seen.putIfAbsent(trade.contributor() + "/" + trade.id(), new byte[1]) == null) context().forward(record);
    }
  }

  static long tradeTime(Trade trade) {
    if (!BEGUN.get() && !BEGUN.getAndSet(true)) System.out.println("begun " + System.currentTimeMillis() / 1000.0);
    return OffsetDateTime.parse(trade.time()).toInstant().toEpochMilli();
  }

  public static void main(String[] args) {
    var settings = new Properties();
    settings.put("bootstrap.servers", args[0]);
    settings.put("application.id", args[2]);
    settings.put("processing.guarantee", "exactly_once_v2");
    settings.put("num.stream.threads", 2);
    for (int n = 4; n < args.length; n++) settings.put(args[n].split("=")[0], args[n].split("=")[1]);
    boolean memory = args[3].equals("memory");

    var builder = new StreamsBuilder();
    var seen = memory ? Stores.inMemoryKeyValueStore("seen") : Stores.persistentKeyValueStore("seen");
    builder.addStateStore(Stores.keyValueStoreBuilder(seen, Serdes.String(), Serdes.ByteArray()));
    var minute = Duration.ofMinutes(1);
    var sums = Stores.inMemoryWindowStore("sums", Duration.ofDays(2), minute, false);
    builder
        .stream(args[1], Consumed.with(Serdes.ByteArray(), json(Trade.class))
            .withTimestampExtractor((record, time) -> tradeTime((Trade) record.value())))
        .selectKey((key, trade) -> trade.product())
        .repartition(Repartitioned.with(Serdes.String(), json(Trade.class)))
        .processValues(DropDuplicates::new, "seen")
        .groupByKey()
        .windowedBy(TimeWindows.ofSizeAndGrace(minute, Duration.ofDays(1)))
        .aggregate(
            () -> new Sums(BigDecimal.ZERO, BigDecimal.ZERO, 0),
            (product, trade, sum) -> new Sums(
                sum.notional().add(trade.price().multiply(trade.volume())), sum.volume().add(trade.volume()), sum.trades() + 1),
            Materialized.<String, Sums>as(sums).withKeySerde(Serdes.String()).withValueSerde(json(Sums.class)))
        .toStream()
        .map((window, sum) -> KeyValue.pair(window.key(), new Value(
            window.key(),
            Instant.ofEpochMilli(window.window().start()).toString(),
            sum.notional().divide(sum.volume(), 4, RoundingMode.HALF_UP).toPlainString(),
            sum.trades())))
        .to(args[2] + ".out", Produced.with(Serdes.String(), json(Value.class)));

    var streams = new KafkaStreams(builder.build(), settings);
    Runtime.getRuntime().addShutdownHook(new Thread(() -> streams.close(Duration.ofSeconds(2))));
    streams.start();
  }
}

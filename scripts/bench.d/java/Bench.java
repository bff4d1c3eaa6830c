import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.HBaseConfiguration;
import org.apache.hadoop.hbase.client.Connection;
import org.apache.hadoop.hbase.client.ConnectionFactory;

/**
 * The Java side of scripts/bench. It stays up between measurements, so that its code stays
 * compiled.
 *
 * <p>Usage: Bench TABLE ROWS SETTING=VALUE... The settings alone choose paxoscp or HBase. It
 * creates and fills the table, and prints an empty JSON object. Then it answers each line "WORK
 * THREADS WARMUP_MS TIME_MS" with the samples of that measurement. Any failure ends it.
 */
public final class Bench {
  private Bench() {}

  /** Serves measurements until the input ends. */
  public static void main(String[] args) throws IOException, InterruptedException {
    Thread.setDefaultUncaughtExceptionHandler(
        (thread, failure) -> {
          failure.printStackTrace();
          Runtime.getRuntime().halt(1);
        });
    Configuration settings = HBaseConfiguration.create();
    for (int i = 2; i < args.length; i++) {
      String[] setting = args[i].split("=", 2);
      settings.set(setting[0], setting[1]);
    }
    BufferedReader input =
        new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    try (Connection connection = ConnectionFactory.createConnection(settings)) {
      Workload workload = new Workload(connection, args[0], Integer.parseInt(args[1]));
      workload.preload();
      System.out.println("{}");
      for (String line = input.readLine(); line != null; line = input.readLine()) {
        String[] words = line.split(" ");
        Loops loops = new Loops(millis(words[2]), millis(words[3]));
        System.out.println(loops.run(Integer.parseInt(words[1]), workload.named(words[0])));
      }
    }
  }

  private static Duration millis(String text) {
    return Duration.ofMillis(Long.parseLong(text));
  }
}

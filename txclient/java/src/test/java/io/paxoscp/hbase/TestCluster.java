package io.paxoscp.hbase;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNotEquals;
import static org.junit.jupiter.api.Assertions.assertTrue;
import static org.junit.jupiter.api.Assumptions.abort;

import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.lang.ProcessBuilder.Redirect;
import java.net.DatagramSocket;
import java.net.InetAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.List;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.LockSupport;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.HBaseConfiguration;

/** Real services on loopback, from the binary that PAXOSCP_TEST_BINARY names. */
public final class TestCluster implements AutoCloseable {
  /** Short, since each change of a table waits this long. */
  private static final String TIMEOUT = "250ms";

  private static final Pattern LISTENING =
      Pattern.compile("listening for the API.*127\\.0\\.0\\.1:(\\d+)");

  private static TestCluster shared;

  private final String binary = binary();
  private final Path dir;
  private final List<String> serveFlags;
  private final Process[] services;
  private final int[] apiPorts;
  private final Thread closer = new Thread(this::stop);

  private TestCluster(int sites, String... serveFlags) throws IOException {
    this.dir = Files.createTempDirectory("paxoscp-java");
    this.serveFlags = Arrays.asList(serveFlags);
    this.services = new Process[sites];
    this.apiPorts = new int[sites];
    Runtime.getRuntime().addShutdownHook(closer);
    init();
    for (int site = 0; site < sites; site++) {
      launch(site);
    }
    for (int site = 0; site < sites; site++) {
      awaitApi(site);
    }
  }

  /** Returns a cluster of one site and no users, which lasts as long as the JVM. */
  public static synchronized TestCluster shared() {
    if (shared == null) {
      shared = start(1);
    }
    return shared;
  }

  /** Starts a cluster for a test that harms it, or needs other flags. */
  static TestCluster start(int sites, String... serveFlags) {
    try {
      return new TestCluster(sites, serveFlags);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private static String binary() {
    String path = System.getenv("PAXOSCP_TEST_BINARY");
    if (path == null || path.isEmpty()) {
      assertNotEquals("true", System.getenv("CI"), "CI must set PAXOSCP_TEST_BINARY");
      abort("set PAXOSCP_TEST_BINARY to a paxoscp binary, or run scripts/java test");
    }
    return path;
  }

  private void init() throws IOException {
    List<String> args = new ArrayList<>(Arrays.asList("init"));
    List<DatagramSocket> held = new ArrayList<>();
    for (int site = 0; site < services.length; site++) {
      held.add(new DatagramSocket(0, InetAddress.getLoopbackAddress()));
      args.add(name(site) + "=127.0.0.1:" + held.get(site).getLocalPort());
    }
    run(args.toArray(new String[0]));
    held.forEach(DatagramSocket::close);
    Path file = dir.resolve("cluster.yaml");
    String others = read(file).replaceAll("(?m)^timeout:.*\n", "");
    Files.write(file, (others + "timeout: " + TIMEOUT + "\n").getBytes(UTF_8));
  }

  private void launch(int site) throws IOException {
    ProcessBuilder serve =
        command("serve", "--site", name(site), "--api", String.valueOf(apiPorts[site]));
    serve.command().addAll(serveFlags);
    // The shell prints its id, which the service takes over. Java 8 cannot tell a child's.
    serve.command().addAll(0, Arrays.asList("sh", "-c", "echo $$; exec \"$@\"", "sh"));
    services[site] = serve.redirectErrorStream(true).redirectOutput(log(site).toFile()).start();
  }

  private void awaitApi(int site) throws IOException {
    long end = System.nanoTime() + TimeUnit.MINUTES.toNanos(1);
    while (true) {
      boolean alive = services[site].isAlive();
      String log = read(log(site));
      Matcher listening = LISTENING.matcher(log);
      if (listening.find()) {
        apiPorts[site] = Integer.parseInt(listening.group(1));
        return;
      }
      assertTrue(alive && System.nanoTime() - end < 0, "the service did not start:\n" + log);
      LockSupport.parkNanos(TimeUnit.MILLISECONDS.toNanos(10));
    }
  }

  /** Returns new settings for a connection to all the sites, in order. */
  public Configuration configuration() {
    return configuration(apiPorts);
  }

  /** Returns new settings for a connection to some ports of loopback. */
  static Configuration configuration(int... ports) {
    Configuration conf = HBaseConfiguration.create();
    conf.set("hbase.client.connection.impl", "io.paxoscp.hbase.PaxosConnection");
    conf.setStrings(
        "paxoscp.endpoints",
        Arrays.stream(ports).mapToObj(port -> "127.0.0.1:" + port).toArray(String[]::new));
    conf.setInt("hbase.client.operation.timeout", 60_000);
    return conf;
  }

  int apiPort(int site) {
    return apiPorts[site];
  }

  /** Runs a paxoscp command on the cluster, which must succeed, and returns what it printed. */
  public String run(String... cliArgs) {
    try {
      Path out = Files.createTempFile(dir, "out", "");
      Path errors = Files.createTempFile(dir, "errors", "");
      ProcessBuilder command = command(cliArgs);
      int status = await(command.redirectOutput(out.toFile()).redirectError(errors.toFile()));
      assertEquals(0, status, command.command() + ": " + read(errors));
      return read(out);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  void kill(int site) {
    services[site].destroyForcibly();
    await(services[site]);
  }

  /** Starts a killed site again, with its store and ports. */
  void restart(int site) throws IOException {
    launch(site);
    awaitApi(site);
  }

  /** Starts a killed site again, with emulated links that lose all that it sends to the others. */
  void restartCutOff(int site) throws IOException {
    Path file = dir.resolve("cluster.yaml");
    String whole = read(file);
    StringBuilder cut = new StringBuilder(whole).append("wan:\n");
    for (int other = 0; other < services.length; other++) {
      if (other != site) {
        cut.append("  - {between: [" + name(site) + ", " + name(other) + "], rtt: 1ms, loss: 1}\n");
      }
    }
    Files.write(file, cut.toString().getBytes(UTF_8));
    try {
      restart(site);
    } finally {
      Files.write(file, whole.getBytes(UTF_8));
    }
  }

  /** Sends a site's service a signal, such as STOP or CONT. */
  void signal(int site, String signal) throws IOException {
    String id = Files.readAllLines(log(site)).get(0);
    ProcessBuilder kill = new ProcessBuilder("sh", "-c", "kill -s \"$0\" \"$1\"", signal, id);
    assertEquals(0, await(kill.redirectError(Redirect.INHERIT)));
  }

  private ProcessBuilder command(String... args) {
    ProcessBuilder builder = new ProcessBuilder(binary).directory(dir.toFile());
    builder.command().addAll(Arrays.asList(args));
    builder.environment().keySet().removeIf(name -> name.startsWith("PAXOSCP_"));
    return builder;
  }

  /** Runs a process to its end, and returns its exit status. */
  static int await(ProcessBuilder builder) throws IOException {
    return await(builder.start());
  }

  private static int await(Process process) {
    try {
      assertTrue(process.waitFor(2, TimeUnit.MINUTES), "a process did not end");
      return process.exitValue();
    } catch (InterruptedException e) {
      throw new AssertionError(e);
    } finally {
      process.destroyForcibly();
    }
  }

  private Path log(int site) {
    return dir.resolve(name(site) + ".log");
  }

  private static String name(int site) {
    return String.valueOf((char) ('a' + site));
  }

  private static String read(Path file) throws IOException {
    return new String(Files.readAllBytes(file), UTF_8);
  }

  @Override
  public void close() {
    Runtime.getRuntime().removeShutdownHook(closer);
    stop();
  }

  private void stop() {
    for (int site = 0; site < services.length; site++) {
      if (services[site] != null) {
        kill(site);
      }
    }
    try (Stream<Path> files = Files.walk(dir)) {
      files.sorted(Comparator.reverseOrder()).map(Path::toFile).forEach(File::delete);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}

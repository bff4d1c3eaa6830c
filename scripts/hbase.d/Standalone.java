import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.util.concurrent.ThreadLocalRandom;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.HBaseConfiguration;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.Admin;
import org.apache.hadoop.hbase.client.Connection;
import org.apache.hadoop.hbase.client.ConnectionFactory;
import org.apache.hadoop.hbase.client.Get;
import org.apache.hadoop.hbase.client.RegionInfo;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.master.HMaster;

/**
 * Runs ZooKeeper, a master and region servers in one JVM. It writes ZooKeeper's address to the file
 * "address" at once, and to the file "ready" when every region answers a read.
 */
public final class Standalone {
  private static final Path DIR = Path.of(System.getProperty("instance.dir"));
  private static final String BIND = System.getProperty("instance.bind");

  // HBase binds its ports seconds after they are drawn. This one is held from the draw on, so
  // that an instance which starts at the same time does not draw them too.
  private static ServerSocket reservation;

  /** Runs the instance that the system properties describe. */
  public static void main(String[] args) throws Exception {
    int servers = Integer.getInteger("instance.regionservers");
    int port = choosePorts(Integer.getInteger("instance.port"));
    System.setProperty("instance.zookeeper.host", BIND.equals("0.0.0.0") ? "127.0.0.1" : BIND);
    System.setProperty("instance.zookeeper.port", "" + port);
    System.setProperty("instance.master.port", "" + (port + 1));
    System.setProperty("instance.regionserver.port", servers == 1 ? "" + (port + 2) : "0");
    String address =
        (BIND.equals("0.0.0.0") ? System.getProperty("instance.host") : BIND) + ":" + port;
    publish("address", address);

    // HBase's own shutdown stops ZooKeeper first and then hangs without it. Its write-ahead log
    // makes an abrupt end safe.
    for (String name : new String[] {"TERM", "INT"}) {
      sun.misc.Signal.handle(new sun.misc.Signal(name), signal -> Runtime.getRuntime().halt(0));
    }
    Long owner = Long.getLong("instance.owner");
    if (owner != null) {
      background(
          () -> {
            ProcessHandle.of(owner).ifPresent(process -> process.onExit().join());
            Runtime.getRuntime().halt(0);
          });
    }
    background(
        () -> {
          while (!serving()) {
            pause();
          }
          publish("ready", address);
          System.err.println("HBase is ready at " + address);
        });
    HMaster.main(new String[] {"--localRegionServers=" + servers, "start"});
  }

  /** Returns the first of three free ports in a row: the wanted one, or any if that is 0. */
  private static int choosePorts(int wanted) {
    IOException last = null;
    for (int tries = wanted == 0 ? 100 : 1; tries > 0; tries--) {
      // Below the ephemeral range, so that no outgoing connection takes a port during a restart.
      int first = wanted != 0 ? wanted : 10 * ThreadLocalRandom.current().nextInt(2200, 3200);
      try {
        if (wanted == 0) {
          reservation = new ServerSocket(first + 9, 1, InetAddress.getByName(BIND));
        }
        for (int port = first; port < first + 3; port++) {
          new ServerSocket(port, 1, InetAddress.getByName(BIND)).close();
        }
        return first;
      } catch (IOException e) {
        last = e;
      }
    }
    System.err.printf(
        "cannot listen on %s, ports %d to %d (%s); set PAXOSCP_HBASE_PORT to another port, or to 0"
            + " for any%n",
        BIND, wanted, wanted + 2, last.getMessage());
    System.exit(1);
    return 0;
  }

  private static boolean serving() {
    Configuration conf = HBaseConfiguration.create();
    conf.set("hbase.client.registry.impl", "org.apache.hadoop.hbase.client.ZKConnectionRegistry");
    conf.setInt("hbase.client.retries.number", 1);
    conf.setInt("zookeeper.recovery.retry.intervalmill", 100);
    try (Connection connection = ConnectionFactory.createConnection(conf);
        Admin admin = connection.getAdmin()) {
      admin.listNamespaceDescriptors(); // refused until the master has finished starting
      for (TableName name : admin.listTableNames()) {
        if (admin.isTableDisabled(name)) {
          continue;
        }
        try (Table table = connection.getTable(name)) {
          for (RegionInfo region : admin.getRegions(name)) {
            byte[] start = region.getStartKey();
            table.exists(new Get(start.length > 0 ? start : new byte[1]));
          }
        }
      }
      return true;
    } catch (IOException | RuntimeException notYet) {
      return false;
    }
  }

  private static void publish(String name, String line) {
    try {
      Path draft = Files.writeString(DIR.resolve(name + ".new"), line + "\n");
      Files.move(draft, DIR.resolve(name), StandardCopyOption.ATOMIC_MOVE);
    } catch (IOException e) {
      System.err.println("cannot write " + DIR.resolve(name) + ": " + e);
      Runtime.getRuntime().halt(1);
    }
  }

  private static void background(Runnable job) {
    Thread thread = new Thread(job);
    thread.setDaemon(true);
    thread.start();
  }

  private static void pause() {
    try {
      Thread.sleep(500);
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    }
  }
}

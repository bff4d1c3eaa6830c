package io.paxoscp.hbase.table;

import static org.junit.jupiter.api.Assertions.assertNotEquals;
import static org.junit.jupiter.api.Assumptions.abort;

import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Future;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.HBaseConfiguration;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.Admin;
import org.apache.hadoop.hbase.client.Connection;
import org.apache.hadoop.hbase.client.ConnectionFactory;
import org.apache.hadoop.hbase.client.TableDescriptor;

/** The HBase that PAXOSCP_TEST_HBASE names. Closing it drops the tables that were made here. */
final class RealHBase {
  static {
    // A scan with a batch and a limit trips an assertion there, which applications run without.
    RealHBase.class
        .getClassLoader()
        .setClassAssertionStatus("org.apache.hadoop.hbase.client.ClientScanner", false);
  }

  final String zookeeper;
  final Connection connection;
  private final List<TableName> made = new ArrayList<>();

  /** Skips the test if there is no HBase, or fails it in CI. */
  RealHBase() throws IOException {
    String addresses = System.getenv("PAXOSCP_TEST_HBASE");
    if (addresses == null || addresses.isEmpty()) {
      assertNotEquals("true", System.getenv("CI"), "CI needs PAXOSCP_TEST_HBASE");
      abort("PAXOSCP_TEST_HBASE names no HBase");
    }
    zookeeper = addresses.split(",")[0];
    Configuration conf = HBaseConfiguration.create();
    conf.set("hbase.zookeeper.quorum", zookeeper);
    // The client polls for the end of a schema change at multiples of this pause.
    conf.setInt("hbase.client.pause", 20);
    connection = ConnectionFactory.createConnection(conf);
  }

  /** Opens a connection that soon gives up on a region that is not served. */
  Connection connectImpatiently() throws IOException {
    Configuration conf = new Configuration(connection.getConfiguration());
    conf.setInt("hbase.client.pause", 1);
    conf.setInt("hbase.client.retries.number", 2);
    return ConnectionFactory.createConnection(conf);
  }

  void create(TableDescriptor table) throws IOException {
    try (Admin admin = connection.getAdmin()) {
      admin.createTable(table);
    }
    made.add(table.getTableName());
  }

  /** Waits until HBase's clock, which is this machine's, has moved on by more than so much. */
  static void awaitClock(int millis) throws InterruptedException {
    long until = System.currentTimeMillis() + millis;
    while (System.currentTimeMillis() <= until) {
      Thread.sleep(1);
    }
  }

  void close() throws IOException, InterruptedException, ExecutionException {
    try (Connection closing = connection;
        Admin admin = closing.getAdmin()) {
      List<Future<Void>> steps = new ArrayList<>();
      for (TableName name : made) {
        if (admin.isTableEnabled(name)) {
          steps.add(admin.disableTableAsync(name));
        }
      }
      await(steps);
      for (TableName name : made) {
        steps.add(admin.deleteTableAsync(name));
      }
      await(steps);
    }
  }

  private static void await(List<Future<Void>> steps)
      throws InterruptedException, ExecutionException {
    for (Future<Void> step : steps) {
      step.get();
    }
    steps.clear();
  }
}

package io.paxoscp.hbase;

import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.ColumnFamilyDescriptorBuilder;
import org.apache.hadoop.hbase.client.Connection;
import org.apache.hadoop.hbase.client.ConnectionFactory;
import org.apache.hadoop.hbase.client.Get;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.client.TableDescriptor;
import org.apache.hadoop.hbase.client.TableDescriptorBuilder;
import org.apache.hadoop.hbase.util.Bytes;

/** What the connection's tests share: tables whose rows each hold one number, at f:n. */
final class Rows {
  static final byte[] F = Bytes.toBytes("f");
  static final byte[] N = Bytes.toBytes("n");

  private static final AtomicInteger TABLES = new AtomicInteger();

  private Rows() {}

  static PaxosConnection connect(Configuration conf) throws IOException {
    return (PaxosConnection) ConnectionFactory.createConnection(conf);
  }

  static TableName newName() {
    return TableName.valueOf("rows" + TABLES.incrementAndGet());
  }

  static TableDescriptor descriptor(TableName name) {
    return TableDescriptorBuilder.newBuilder(name)
        .setColumnFamily(ColumnFamilyDescriptorBuilder.of(F))
        .build();
  }

  static TableName newTable(Connection connection) throws IOException {
    TableName name = newName();
    connection.getAdmin().createTable(descriptor(name));
    return name;
  }

  static Put put(String row, long n) {
    return new Put(Bytes.toBytes(row)).addColumn(F, N, Bytes.toBytes(n));
  }

  /** Returns a row's number, or 0 if it has none. */
  static long read(Table table, String row) throws IOException {
    byte[] value = table.get(new Get(Bytes.toBytes(row))).getValue(F, N);
    return value == null ? 0 : Bytes.toLong(value);
  }

  static long add(Table table, String row, long delta) throws IOException {
    return table.incrementColumnValue(Bytes.toBytes(row), F, N, delta);
  }

  static void assertMentions(String part, Throwable thrown) {
    assertTrue(thrown.getMessage().contains(part), thrown + " should mention " + part);
  }

  /** Waits for something that is bound to happen. */
  static void eventually(Callable<Boolean> condition) throws Exception {
    long end = System.nanoTime() + TimeUnit.MINUTES.toNanos(1);
    while (!condition.call()) {
      assertTrue(System.nanoTime() - end < 0, "it never happened");
      Thread.sleep(20);
    }
  }

  /** Runs the work on several threads at once, and passes on their failures. */
  static void together(int threads, Callable<Void> work) throws Exception {
    ExecutorService pool = Executors.newFixedThreadPool(threads);
    try {
      for (Future<Void> done : pool.invokeAll(Collections.nCopies(threads, work))) {
        done.get();
      }
    } finally {
      pool.shutdownNow();
    }
  }

  static List<String> names(TableName... tables) {
    List<String> names = new ArrayList<>();
    for (TableName table : tables) {
      names.add(table.getNameAsString());
    }
    return names;
  }
}

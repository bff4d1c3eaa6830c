package io.paxoscp.hbase.table;

import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertInstanceOf;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import io.paxoscp.hbase.TestCluster;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.TreeSet;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.client.Append;
import org.apache.hadoop.hbase.client.CheckAndMutate;
import org.apache.hadoop.hbase.client.Connection;
import org.apache.hadoop.hbase.client.ConnectionFactory;
import org.apache.hadoop.hbase.client.Delete;
import org.apache.hadoop.hbase.client.Get;
import org.apache.hadoop.hbase.client.Increment;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.Result;
import org.apache.hadoop.hbase.client.RetriesExhaustedWithDetailsException;
import org.apache.hadoop.hbase.client.Row;
import org.apache.hadoop.hbase.client.Scan;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.util.Bytes;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.function.Executable;

/** Calls that are too large for one transaction, at the limits, or made at the same time. */
class BulkIT {
  private static final byte[] ROW = Dice.bytes("row");
  private static final byte[] F = Dice.bytes("f");
  private static final byte[] Q = Dice.bytes("q");
  private static final int MIB = 1 << 20;

  private static Connection paxos;
  private Table table;

  @BeforeAll
  static void connect() throws Exception {
    paxos = ConnectionFactory.createConnection(TestCluster.shared().configuration());
  }

  @AfterAll
  static void disconnect() throws IOException {
    paxos.close();
  }

  @BeforeEach
  void createTable() throws IOException {
    table = Tables.create(paxos, Tables.describeNew());
  }

  @Test
  void listsMayBeLargerThanATransaction() throws Exception {
    List<Put> puts = new ArrayList<>();
    List<Get> gets = new ArrayList<>();
    for (int i = 0; i < 20; i++) {
      byte[] value = new byte[MIB / 2];
      Arrays.fill(value, (byte) i);
      puts.add(new Put(Bytes.toBytes(i)).addColumn(F, Q, value));
      gets.add(new Get(Bytes.toBytes(i)));
    }
    table.put(puts);
    Result[] got = table.get(gets);
    List<Result> scanned = Kind.drain(table.getScanner(new Scan()), 0);
    assertEquals(puts.size(), scanned.size());
    for (int i = 0; i < puts.size(); i++) {
      assertTrue(puts.get(i).has(F, Q, got[i].value()));
      assertTrue(puts.get(i).has(F, Q, scanned.get(i).value()));
    }
  }

  @Test
  void oneBadIncrementAmongThousandsFailsAlone() throws Exception {
    table.put(new Put(Q).addColumn(F, Q, Q));
    List<Increment> increments = new ArrayList<>();
    int bad = 4500;
    for (int i = 0; i < 5000; i++) {
      increments.add(new Increment(i == bad ? Q : ROW).addColumn(F, Q, 1));
    }
    Object[] results = new Object[increments.size()];
    RetriesExhaustedWithDetailsException failure =
        assertThrows(
            RetriesExhaustedWithDetailsException.class, () -> table.batch(increments, results));
    assertEquals(1, failure.getNumExceptions());
    assertInstanceOf(DoNotRetryIOException.class, results[bad]);
    for (int i = 0; i < results.length; i++) {
      if (i != bad) {
        assertEquals(i < bad ? i + 1 : i, longOf(results[i]));
      }
    }
    assertEquals(4999, longOf(table.get(new Get(ROW))));
  }

  @Test
  void batchRunsInTheOrderOfItsList() throws Exception {
    Increment byOne = new Increment(ROW).addColumn(F, Q, 1);
    Put ten = new Put(ROW).addColumn(F, Q, Bytes.toBytes(10L));
    Get get = new Get(ROW);
    List<Row> actions = Arrays.asList(byOne, ten, byOne, get, new Delete(ROW), get, byOne);
    Object[] results = new Object[actions.size()];
    table.batch(actions, results);
    assertEquals(1, longOf(results[0]));
    assertEquals(11, longOf(results[2]));
    assertEquals(11, longOf(results[3]));
    assertTrue(((Result) results[5]).isEmpty());
    assertEquals(1, longOf(results[6]));
    assertEquals(1, longOf(table.get(get)));
  }

  @Test
  void limitsAreExact() throws Exception {
    byte[] key = new byte[4096];
    byte[] qualifier = new byte[1024 - "f:".length()];
    table.put(new Put(key).addColumn(F, qualifier, new byte[MIB]));
    overLimit("row key", () -> table.put(new Put(new byte[4097]).addColumn(F, Q, Q)));
    overLimit("column", () -> table.put(new Put(key).addColumn(F, new byte[1023], Q)));
    overLimit("value", () -> table.put(new Put(key).addColumn(F, Q, new byte[MIB + 1])));
    overLimit("value", () -> table.append(new Append(key).addColumn(F, qualifier, Q)));
    Put huge = new Put(key);
    for (int i = 0; i < 5; i++) {
      huge.addColumn(F, Bytes.toBytes(i), new byte[MIB]);
    }
    assertThrows(DoNotRetryIOException.class, () -> table.put(huge));
    assertArrayEquals(new byte[MIB], table.get(new Get(key)).getValue(F, qualifier));
    assertEquals(1, table.get(new Get(key)).size());

    // A scan's bounds may be longer than any key.
    assertEquals(1, count(new Scan().withStopRow(key, true)));
    assertEquals(0, count(new Scan().withStartRow(key, false)));
    assertEquals(1, count(new Scan().withStopRow(new byte[5000])));
    assertEquals(0, count(new Scan().withStartRow(new byte[5000])));
    assertEquals(1, count(new Scan().setReversed(true).withStartRow(new byte[5000])));
  }

  @Test
  void racingIncrementsEachGetTheirOwnSum() throws Exception {
    List<Long> sums = race(() -> table.incrementColumnValue(ROW, F, Q, 1));
    assertEquals(sums.size(), new TreeSet<>(sums).size());
    assertEquals(sums.size(), Collections.max(sums));
  }

  @Test
  void racingAppendsLoseNothing() throws Exception {
    List<Integer> lengths =
        race(() -> table.append(new Append(ROW).addColumn(F, Q, Q)).value().length);
    assertEquals(lengths.size(), new TreeSet<>(lengths).size());
    assertEquals(lengths.size(), table.get(new Get(ROW)).value().length);
  }

  @Test
  void oneOfRacingChecksWins() throws Exception {
    CheckAndMutate claim =
        CheckAndMutate.newBuilder(ROW).ifNotExists(F, Q).build(new Put(ROW).addColumn(F, Q, Q));
    List<Boolean> won = race(() -> table.checkAndMutate(claim).isSuccess());
    assertEquals(1, Collections.frequency(won, true));
    assertFalse(table.get(new Get(ROW)).isEmpty());
  }

  private static <T> List<T> race(Callable<T> call) throws Exception {
    ExecutorService threads = Executors.newFixedThreadPool(4);
    try {
      List<T> answers = new ArrayList<>();
      for (Future<T> answer : threads.invokeAll(Collections.nCopies(40, call))) {
        answers.add(answer.get());
      }
      return answers;
    } finally {
      threads.shutdown();
    }
  }

  private static void overLimit(String what, Executable call) {
    String message = assertThrows(DoNotRetryIOException.class, call).getMessage();
    assertTrue(message.contains(what), message);
  }

  private int count(Scan scan) throws IOException {
    return Kind.drain(table.getScanner(scan), 0).size();
  }

  private static long longOf(Object result) {
    return Bytes.toLong(((Result) result).value());
  }
}

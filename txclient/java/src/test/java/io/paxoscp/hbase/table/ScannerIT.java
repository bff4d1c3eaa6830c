package io.paxoscp.hbase.table;

import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNotNull;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import io.paxoscp.hbase.TestCluster;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.CompareOperator;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.client.Connection;
import org.apache.hadoop.hbase.client.ConnectionFactory;
import org.apache.hadoop.hbase.client.Get;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.Result;
import org.apache.hadoop.hbase.client.ResultScanner;
import org.apache.hadoop.hbase.client.Scan;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.client.metrics.ScanMetrics;
import org.apache.hadoop.hbase.filter.Filter;
import org.apache.hadoop.hbase.filter.FilterBase;
import org.apache.hadoop.hbase.filter.FuzzyRowFilter;
import org.apache.hadoop.hbase.filter.LongComparator;
import org.apache.hadoop.hbase.filter.MultiRowRangeFilter;
import org.apache.hadoop.hbase.filter.MultiRowRangeFilter.RowRange;
import org.apache.hadoop.hbase.filter.PageFilter;
import org.apache.hadoop.hbase.filter.ValueFilter;
import org.apache.hadoop.hbase.util.Bytes;
import org.apache.hadoop.hbase.util.Pair;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;

/** What reads cost, and what they do where HBase cannot be asked. */
class ScannerIT {
  private static final byte[] F = Dice.bytes("f");
  private static final byte[] Q = Dice.bytes("q");
  private static final int ROWS = 2000;

  private static Connection paxos;
  private static Table table;

  @BeforeAll
  static void fill() throws Exception {
    paxos = ConnectionFactory.createConnection(TestCluster.shared().configuration());
    table = Tables.create(paxos, Tables.describeNew());
    List<Put> puts = new ArrayList<>();
    for (int i = 0; i < ROWS; i++) {
      puts.add(new Put(Bytes.toBytes(i)).addColumn(F, Q, Q));
    }
    table.put(puts);
  }

  @AfterAll
  static void disconnect() throws IOException {
    paxos.close();
  }

  @Test
  void scansFetchFewPages() throws IOException {
    assertEquals(1, metricsOf(new Scan(), ROWS).countOfRPCcalls.get());
    assertEquals(1, metricsOf(new Scan().setLimit(3), 3).countOfRPCcalls.get());
    assertEquals(1, metricsOf(new Scan().setFilter(new PageFilter(3)), 3).countOfRPCcalls.get());
    assertTrue(metricsOf(new Scan().setCaching(1), ROWS).countOfRPCcalls.get() < 10);
  }

  @Test
  void hintsSaveReading() throws IOException {
    for (boolean reversed : new boolean[] {false, true}) {
      Filter ends = new MultiRowRangeFilter(Arrays.asList(range(10, 12), range(1900, 1902)));
      Scan scan = new Scan().setReversed(reversed).setCaching(1).setFilter(ends);
      ScanMetrics metrics = metricsOf(scan, 4);
      assertTrue(metrics.countOfRowsScanned.get() < 50, metrics.getMetricsMap(false)::toString);
    }
  }

  /** HBase's own filter hints at each row just past a match, and never gets beyond it. */
  @Test
  @Timeout(value = 60, threadMode = Timeout.ThreadMode.SEPARATE_THREAD)
  void reversedFuzzyScanEnds() throws IOException {
    Pair<byte[], byte[]> endsInFive = new Pair<>(Bytes.toBytes(5), new byte[] {0, 0, 1, 0});
    Filter fuzzy = new FuzzyRowFilter(Collections.singletonList(endsInFive));
    Scan scan = new Scan().setReversed(true).setFilter(fuzzy);
    List<Result> found = Kind.drain(table.getScanner(scan), 0);
    assertEquals(8, found.size());
    for (int i = 0; i < found.size(); i++) {
      assertEquals((7 - i) * 256 + 5, Bytes.toInt(found.get(i).getRow()));
    }
  }

  @Test
  void closedScannerGivesNothing() throws IOException {
    ResultScanner scanner = table.getScanner(new Scan());
    assertNotNull(scanner.next());
    scanner.close();
    assertNull(scanner.next());
  }

  @Test
  void usersFilterRunsOnCopies() throws IOException {
    Scan scan = new Scan().setFilter(new FirstRows()).setCaching(1);
    assertEquals(FirstRows.COUNT, Kind.drain(table.getScanner(scan), 0).size());
    assertEquals(FirstRows.COUNT, Kind.drain(table.getScanner(scan), 0).size());
  }

  @Test
  void brokenFiltersAreRefused() {
    Get get = new Get(Bytes.toBytes(0));
    get.setFilter(new FilterBase() {});
    String message = assertThrows(DoNotRetryIOException.class, () -> table.get(get)).getMessage();
    assertTrue(message.contains("parseFrom"), message);
    get.setFilter(new ValueFilter(CompareOperator.EQUAL, new LongComparator(1)));
    assertThrows(DoNotRetryIOException.class, () -> table.get(get));
  }

  @Test
  void readCellCanBePutBack() throws IOException {
    Table other = Tables.create(paxos, Tables.describeNew());
    Result read = table.get(new Get(Bytes.toBytes(0)));
    other.put(new Put(read.getRow()).add(read.rawCells()[0]));
    assertArrayEquals(Q, other.get(new Get(read.getRow())).getValue(F, Q));
  }

  @Test
  void attributeWithoutFamilyIsNotHidden() throws Exception {
    Table other = Tables.create(paxos, Tables.describeNew());
    TestCluster.shared().run("put", other.getName().toString(), "q", "f:q=q", "bare=1");
    String message =
        assertThrows(DoNotRetryIOException.class, () -> other.get(new Get(Q))).getMessage();
    assertTrue(message.contains("bare"), message);
    try (ResultScanner scanner = other.getScanner(new Scan())) {
      assertThrows(DoNotRetryIOException.class, scanner::next);
      assertThrows(DoNotRetryIOException.class, scanner::next);
    }
    assertArrayEquals(Q, other.get(new Get(Q).addFamily(F)).getValue(F, Q));
  }

  private static RowRange range(int from, int to) {
    return new RowRange(Bytes.toBytes(from), true, Bytes.toBytes(to), false);
  }

  private static ScanMetrics metricsOf(Scan scan, int rows) throws IOException {
    ResultScanner scanner = table.getScanner(scan.setScanMetricsEnabled(true));
    assertEquals(rows, Kind.drain(scanner, 0).size());
    return scanner.getScanMetrics();
  }

  /** An application's own filter, which keeps state. */
  public static final class FirstRows extends FilterBase {
    static final int COUNT = 7;
    private int seen;

    public static Filter parseFrom(byte[] unused) {
      return new FirstRows();
    }

    @Override
    public boolean filterRowKey(Cell cell) {
      seen++;
      return seen > COUNT;
    }

    @Override
    public boolean filterAllRemaining() {
      return seen > COUNT;
    }
  }
}

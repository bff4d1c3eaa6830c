package io.paxoscp.hbase;

import static io.paxoscp.hbase.Rows.F;
import static io.paxoscp.hbase.Rows.N;
import static io.paxoscp.hbase.Rows.add;
import static io.paxoscp.hbase.Rows.assertMentions;
import static io.paxoscp.hbase.Rows.put;
import static io.paxoscp.hbase.Rows.read;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.IOException;
import java.io.InterruptedIOException;
import java.io.UncheckedIOException;
import java.util.concurrent.atomic.AtomicInteger;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.TableNotFoundException;
import org.apache.hadoop.hbase.client.ColumnFamilyDescriptorBuilder;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.util.Bytes;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

class TransactionIT {
  private final AtomicInteger runs = new AtomicInteger();
  private PaxosConnection connection;
  private TableName left;
  private TableName right;
  private Table outside;

  @BeforeEach
  void connect() throws IOException {
    connection = Rows.connect(TestCluster.shared().configuration());
    left = Rows.newTable(connection);
    right = Rows.newTable(connection);
    outside = connection.getTable(left);
  }

  @AfterEach
  void close() {
    if (connection != null) {
      connection.close();
    }
  }

  @Test
  void transfersAcrossTablesKeepTheirSum() throws Exception {
    Rows.together(
        4,
        () -> {
          for (int i = 0; i < 10; i++) {
            connection.transact(this::transfer);
            long sum =
                connection.transact(
                    tx -> read(tx.getTable(left), "r") + read(tx.getTable(right), "r"));
            assertEquals(0, sum);
          }
          return null;
        });
    assertEquals(-40, read(outside, "r"));
    assertEquals(40, read(connection.getTable(right), "r"));
  }

  private Void transfer(Transaction tx) throws IOException {
    add(tx.getTable(left), "r", -1);
    tx.getTable(right).put(put("r", read(tx.getTable(right), "r") + 1));
    return null;
  }

  /** Reads a row, which another transaction then changes during the first run. */
  private long readStale(Transaction tx) throws IOException {
    long seen = read(tx.getTable(left), "r");
    if (runs.incrementAndGet() == 1) {
      outside.put(put("r", 10));
    }
    return seen;
  }

  @Test
  void conflictRerunsTheBody() throws IOException {
    long seen =
        connection.transact(
            tx -> {
              long n = readStale(tx);
              tx.getTable(left).put(put("r", n + 1));
              tx.getTable(left).put(put("run" + runs, 1));
              return n;
            });
    assertEquals(10, seen);
    assertEquals(11, read(outside, "r"));
    assertEquals(0, read(outside, "run1"));
  }

  @Test
  void exceptionFromReadsThatDisagreeIsNotPassedOn() throws IOException {
    long seen =
        connection.transact(
            tx -> {
              long first = read(tx.getTable(left), "r");
              if (runs.incrementAndGet() == 1) {
                connection.transact(this::transfer);
              }
              if (first + read(tx.getTable(right), "r") != 0) {
                throw new IllegalStateException("the tables disagree");
              }
              return first;
            });
    assertEquals(-1, seen);
  }

  @Test
  void bodysExceptionRollsBack() throws IOException {
    IOException own = new IOException("no funds");
    TransactionBody<Void> body =
        tx -> {
          transfer(tx);
          throw own;
        };
    assertSame(own, assertThrows(IOException.class, () -> connection.transact(body)));
    assertEquals(0, read(outside, "r"));
  }

  @Test
  void changedTableRerunsBodyThatWrapsTheAbort() throws IOException {
    alterBehindTheCache();
    connection.transact(
        tx -> {
          runs.incrementAndGet();
          try {
            return add(tx.getTable(left), "r", 1);
          } catch (IOException e) {
            throw new UncheckedIOException(e);
          }
        });
    assertEquals(2, runs.get());
    assertEquals(1, read(outside, "r"));
  }

  @Test
  void changedTableRerunsBodyThatSwallowsTheAbort() throws IOException {
    alterBehindTheCache();
    long answer =
        connection.transact(
            tx -> {
              try {
                return add(tx.getTable(left), "r", 1);
              } catch (IOException e) {
                return -1L;
              }
            });
    assertEquals(1, answer);
  }

  @Test
  void changedTableAbortsExplicitTransactionOnce() throws IOException {
    alterBehindTheCache();
    try (Transaction tx = connection.begin()) {
      assertThrows(TransactionAbortedException.class, () -> read(tx.getTable(left), "r"));
    }
    try (Transaction tx = connection.begin()) {
      assertEquals(0, read(tx.getTable(left), "r"));
    }
  }

  private void alterBehindTheCache() throws IOException {
    read(outside, "r");
    try (PaxosConnection other = Rows.connect(TestCluster.shared().configuration())) {
      other.getAdmin().addColumnFamily(left, ColumnFamilyDescriptorBuilder.of("g"));
    }
  }

  @Test
  void explicitTransactionShowsWritesOnlyOnceCommitted() throws IOException {
    try (Transaction tx = connection.begin()) {
      transfer(tx);
      assertEquals(-1, read(tx.getTable(left), "r"));
      assertEquals(0, read(outside, "r"));
      tx.commit();
      assertMentions("ended", assertThrows(DoNotRetryIOException.class, tx::commit));
    }
    try (Transaction abandoned = connection.begin()) {
      transfer(abandoned);
    }
    assertEquals(-1, read(outside, "r"));
    assertEquals(1, read(connection.getTable(right), "r"));
  }

  @Test
  void explicitConflictAborts() throws IOException {
    try (Transaction tx = connection.begin()) {
      tx.getTable(right).put(put("r", readStale(tx) + 1));
      assertThrows(TransactionAbortedException.class, tx::commit);
      assertThrows(TransactionAbortedException.class, tx::commit);
    }
    assertEquals(0, read(connection.getTable(right), "r"));
  }

  @Test
  void bodyCannotEndOrOutliveItsTransaction() throws IOException {
    Table leaked =
        connection.transact(
            tx -> {
              assertThrows(IllegalStateException.class, tx::commit);
              assertThrows(IllegalStateException.class, tx::rollback);
              tx.getTable(left).put(put("r", 1));
              tx.close();
              return tx.getTable(left);
            });
    assertMentions("ended", assertThrows(IOException.class, () -> leaked.put(put("r", 2))));
    assertEquals(1, read(outside, "r"));
  }

  @Test
  void unknownTableLeavesTransactionUsable() throws IOException {
    try (Transaction tx = connection.begin()) {
      assertThrows(TableNotFoundException.class, () -> read(tx.getTable(Rows.newName()), "r"));
      transfer(tx);
      tx.commit();
    }
    assertEquals(-1, read(outside, "r"));
  }

  @Test
  void oversizedTransactionCommitsNothing() throws IOException {
    TransactionBody<Void> body =
        tx -> {
          tx.getTable(left).put(put("r", 1));
          for (int i = 0; i < 9; i++) {
            tx.getTable(left).put(new Put(Bytes.toBytes(i)).addColumn(F, N, new byte[1 << 20]));
          }
          return null;
        };
    assertMentions(
        "large", assertThrows(DoNotRetryIOException.class, () -> connection.transact(body)));
    assertEquals(0, read(outside, "r"));
  }

  @Test
  void interruptBeforeTheCommitLeavesNothing() throws IOException {
    TransactionBody<Void> body =
        tx -> {
          transfer(tx);
          Thread.currentThread().interrupt();
          return null;
        };
    assertThrows(InterruptedIOException.class, () -> connection.transact(body));
    assertTrue(Thread.interrupted());
    assertEquals(0, read(outside, "r"));
  }

  @Test
  void closedConnectionRefusesCalls() throws IOException {
    read(outside, "r");
    connection.close();
    assertTrue(connection.isClosed());
    assertMentions("closed", assertThrows(IOException.class, () -> read(outside, "r")));
    assertMentions("closed", assertThrows(IOException.class, () -> add(outside, "r", 1)));
    assertMentions("closed", assertThrows(IOException.class, connection::begin));
  }
}

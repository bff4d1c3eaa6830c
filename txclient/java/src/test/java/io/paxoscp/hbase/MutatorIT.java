package io.paxoscp.hbase;

import static io.paxoscp.hbase.Rows.F;
import static io.paxoscp.hbase.Rows.N;
import static io.paxoscp.hbase.Rows.assertMentions;
import static io.paxoscp.hbase.Rows.eventually;
import static io.paxoscp.hbase.Rows.put;
import static io.paxoscp.hbase.Rows.read;
import static java.util.Arrays.asList;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.hbase.client.BufferedMutator;
import org.apache.hadoop.hbase.client.BufferedMutatorParams;
import org.apache.hadoop.hbase.client.Delete;
import org.apache.hadoop.hbase.client.Increment;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.RetriesExhaustedWithDetailsException;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.util.Bytes;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

class MutatorIT {
  private final Put unknownFamily = new Put(N).addColumn(N, N, N);
  private PaxosConnection connection;
  private Table table;
  private BufferedMutatorParams params;

  @BeforeEach
  void connect() throws IOException {
    connection = Rows.connect(TestCluster.shared().configuration());
    table = connection.getTable(Rows.newTable(connection));
    params = new BufferedMutatorParams(table.getName());
  }

  @AfterEach
  void close() {
    if (connection != null) {
      connection.close();
    }
  }

  @Test
  void writesWaitForFlushOrCloseAndKeepTheirOrder() throws IOException {
    BufferedMutator mutator = connection.getBufferedMutator(table.getName());
    mutator.mutate(asList(put("r", 1), new Delete(Bytes.toBytes("r")), put("r", 2)));
    assertEquals(0, read(table, "r"));
    mutator.flush();
    assertEquals(2, read(table, "r"));
    assertThrows(IllegalArgumentException.class, () -> mutator.mutate(new Put(N)));
    mutator.mutate(put("r", 3));
    mutator.close();
    assertEquals(3, read(table, "r"));
    assertThrows(IllegalStateException.class, () -> mutator.mutate(put("r", 4)));
  }

  @Test
  void fullBufferIsWrittenOnceThoughThreadsShareIt() throws Exception {
    try (BufferedMutator mutator = connection.getBufferedMutator(params.writeBufferSize(20_000))) {
      Rows.together(
          4,
          () -> {
            for (int i = 0; i < 100; i++) {
              mutator.mutate(new Increment(Bytes.toBytes("r")).addColumn(F, N, 1));
            }
            return null;
          });
      assertTrue(read(table, "r") > 0);
    }
    assertEquals(400, read(table, "r"));
  }

  @Test
  void periodicFlushWritesAndKeepsItsFailureForTheNextCall() throws Exception {
    params.setWriteBufferPeriodicFlushTimeoutMs(1).setWriteBufferPeriodicFlushTimerTickMs(100);
    try (BufferedMutator mutator = connection.getBufferedMutator(params)) {
      mutator.mutate(asList(unknownFamily, put("r", 1)));
      eventually(() -> read(table, "r") == 1);
      Put later = put("r", 2);
      RetriesExhaustedWithDetailsException failures =
          assertThrows(RetriesExhaustedWithDetailsException.class, () -> mutator.mutate(later));
      assertSame(unknownFamily, failures.getRow(0));
    }
    assertEquals(2, read(table, "r"));
  }

  @Test
  void listenerHearsOfEachFailureAndTheRestIsWritten() throws IOException {
    List<RetriesExhaustedWithDetailsException> heard = new ArrayList<>();
    Put stamped = new Put(N).addColumn(F, N, 7, N);
    params.listener((failures, mutator) -> heard.add(failures));
    try (BufferedMutator mutator = connection.getBufferedMutator(params)) {
      mutator.mutate(asList(put("r", 1), unknownFamily, stamped, put("s", 2)));
    }
    assertEquals(1, heard.size());
    assertEquals(2, heard.get(0).getNumExceptions());
    assertSame(stamped, heard.get(0).getRow(1));
    assertMentions("timestamp", heard.get(0));
    assertEquals(3, read(table, "r") + read(table, "s"));
  }
}

package io.paxoscp.hbase;

import static io.paxoscp.hbase.Rows.add;
import static io.paxoscp.hbase.Rows.assertMentions;
import static io.paxoscp.hbase.Rows.eventually;
import static io.paxoscp.hbase.Rows.put;
import static io.paxoscp.hbase.Rows.read;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import io.paxoscp.hbase.Relay.Fault;
import java.io.IOException;
import java.net.SocketTimeoutException;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.Table;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** Three sites, of which the first is killed, frozen, cut off, or behind a faulty relay. */
class FailoverIT {
  private static TestCluster cluster;

  private Relay relay;
  private PaxosConnection direct;
  private PaxosConnection relayed;
  private TableName name;

  @BeforeAll
  static void start() {
    cluster = TestCluster.start(3);
  }

  @AfterAll
  static void stop() {
    if (cluster != null) {
      cluster.close();
    }
  }

  @BeforeEach
  void connect() throws Exception {
    direct = Rows.connect(cluster.configuration());
    name = Rows.newTable(direct);
    relay = new Relay(cluster.apiPort(0));
    relayed = Rows.connect(TestCluster.configuration(relay.port(), cluster.apiPort(1)));
    eventually(() -> portInUse(direct) == cluster.apiPort(0));
    eventually(() -> portInUse(relayed) == relay.port());
  }

  @AfterEach
  void close() throws IOException {
    relayed.close();
    direct.close();
    relay.close();
  }

  private int portInUse(PaxosConnection connection) throws IOException {
    return connection.getRegionLocator(name).getAllRegionLocations().get(0).getPort();
  }

  @Test
  void incrementWhoseReplyIsLostCountsOnceAndReturnsItsSum() throws IOException {
    add(direct.getTable(name), "r", 40);
    relay.arm(Fault.CUT_REPLY, () -> {});
    assertEquals(42, add(relayed.getTable(name), "r", 2));
    assertEquals(1, relay.faults());
    assertEquals(42, read(direct.getTable(name), "r"));
  }

  @Test
  void incrementWhoseCommitIsLostIsMadeAgain() throws IOException {
    relay.arm(Fault.CUT_REQUEST, () -> {});
    assertEquals(2, add(relayed.getTable(name), "r", 2));
    assertEquals(1, relay.faults());
    assertEquals(2, read(direct.getTable(name), "r"));
  }

  @Test
  void bodyAcrossTablesWhoseReplyIsLostIsNotRerun() throws IOException {
    TableName other = Rows.newTable(direct);
    relay.arm(Fault.CUT_REPLY, () -> {});
    relayed.transact(tx -> add(tx.getTable(name), "r", 1) + add(tx.getTable(other), "r", 1));
    assertEquals(1, relay.faults());
    assertEquals(1, read(direct.getTable(name), "r"));
    assertEquals(1, read(direct.getTable(other), "r"));
  }

  @Test
  void explicitCommitThatIsLostAborts() throws IOException {
    relay.arm(Fault.CUT_REQUEST, () -> {});
    try (Transaction tx = relayed.begin()) {
      add(tx.getTable(name), "r", 1);
      assertThrows(TransactionAbortedException.class, tx::commit);
    }
    assertEquals(0, read(direct.getTable(name), "r"));
  }

  @Test
  void interruptedCommitIsUnknownUntilSettled() throws IOException {
    Table table = relayed.getTable(name);
    relay.arm(Fault.DROP_REPLY, Thread.currentThread()::interrupt);
    UnknownOutcomeException committed =
        assertThrows(UnknownOutcomeException.class, () -> add(table, "r", 1));
    assertTrue(Thread.interrupted());
    assertTrue(direct.settle(committed.getGroup(), committed.getId()));

    relay.arm(Fault.CUT_REQUEST, Thread.currentThread()::interrupt);
    UnknownOutcomeException lost =
        assertThrows(UnknownOutcomeException.class, () -> add(table, "r", 1));
    assertTrue(Thread.interrupted());
    assertFalse(direct.settle(lost.getGroup(), lost.getId()));
    assertEquals(1, read(table, "r"));
  }

  @Test
  void commitPastItsRpcTimeoutIsSettled() throws IOException {
    relay.arm(Fault.DROP_REPLY, () -> {});
    Table table = relayed.getTableBuilder(name, null).setWriteRpcTimeout(500).build();
    assertEquals(1, add(table, "r", 1));
    assertEquals(1, read(table, "r"));
  }

  @Test
  void operationTimeoutEndsCallThatReachesNoSite() throws IOException {
    try (PaxosConnection alone = Rows.connect(TestCluster.configuration(relay.port()))) {
      relay.close();
      Table table = alone.getTableBuilder(name, null).setOperationTimeout(200).build();
      assertMentions(
          "hbase.client.operation.timeout",
          assertThrows(SocketTimeoutException.class, () -> add(table, "r", 1)));
    }
  }

  @Test
  void bodyThatLosesItsSiteIsRerunAtAnother() throws IOException {
    AtomicInteger runs = new AtomicInteger();
    relayed.transact(
        tx -> {
          runs.incrementAndGet();
          add(tx.getTable(name), "r", 1);
          relay.close();
          return read(tx.getTable(name), "s");
        });
    assertTrue(runs.get() > 1);
    assertEquals(0, relay.commits());
    assertEquals(1, read(direct.getTable(name), "r"));
  }

  @Test
  void incrementsSurviveKilledSiteAndReturnToIt() throws Exception {
    Set<Long> sums = ConcurrentHashMap.newKeySet();
    Transaction open = direct.begin();
    open.getTable(name).put(put("s", read(open.getTable(name), "s") + 1));
    Rows.together(
        8,
        () -> {
          for (int i = 0; i < 20; i++) {
            long sum = add(direct.getTable(name), "r", 1);
            assertTrue(sums.add(sum), "two increments returned " + sum);
            if (sum == 50) {
              cluster.kill(0);
            }
          }
          return null;
        });
    assertEquals(160, read(direct.getTable(name), "r"));
    assertThrows(TransactionAbortedException.class, open::commit);
    assertEquals(0, read(direct.getTable(name), "s"));

    cluster.restart(0);
    eventually(() -> portInUse(direct) == cluster.apiPort(0));
    assertEquals(161, add(direct.getTable(name), "r", 1));
  }

  @Test
  void siteWithoutMajorityIsLeft() throws IOException {
    add(direct.getTable(name), "r", 1);
    cluster.kill(0);
    cluster.restartCutOff(0);
    try (PaxosConnection fresh = Rows.connect(cluster.configuration())) {
      assertEquals(2, add(fresh.getTable(name), "r", 1));
      assertTrue(portInUse(fresh) != cluster.apiPort(0));
    } finally {
      cluster.kill(0);
      cluster.restart(0);
    }
  }

  @Test
  void frozenSiteIsLeftByItsHealthAlone() throws Exception {
    Table table = direct.getTableBuilder(name, null).setRpcTimeout(0).build();
    add(table, "r", 1);
    cluster.signal(0, "STOP");
    try {
      assertEquals(2, add(table, "r", 1));
      assertTrue(portInUse(direct) != cluster.apiPort(0));
    } finally {
      cluster.signal(0, "CONT");
    }
    eventually(() -> portInUse(direct) == cluster.apiPort(0));
    assertEquals(2, read(table, "r"));
  }
}

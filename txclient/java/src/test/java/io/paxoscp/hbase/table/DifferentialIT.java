package io.paxoscp.hbase.table;

import io.paxoscp.hbase.PaxosConnection;
import io.paxoscp.hbase.TestCluster;
import io.paxoscp.hbase.Transaction;
import io.paxoscp.hbase.table.Requests.Setting;
import io.paxoscp.hbase.table.Tally.End;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.stream.LongStream;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.Admin;
import org.apache.hadoop.hbase.client.Connection;
import org.apache.hadoop.hbase.client.ConnectionFactory;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.client.TableDescriptor;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;

/**
 * Sends the same random calls to a real HBase and to paxoscp. Every answer, exception class and
 * table must agree, timestamps aside.
 *
 * <p>The system property paxoscp.seed is the first seed, paxoscp.seeds their number, and
 * paxoscp.calls the length of a sequence.
 */
class DifferentialIT {
  private static final int DEFAULT_CALLS = 800;
  private static final long FIRST_SEED = Long.getLong("paxoscp.seed", 1);
  private static final int SEEDS = Integer.getInteger("paxoscp.seeds", 1);
  private static final int CALLS = Integer.getInteger("paxoscp.calls", DEFAULT_CALLS);

  private static final List<Kind> KINDS = Arrays.asList(Kind.values());

  /** Drawn often, so that tables stay full and scans find something. */
  private static final List<Kind> COMMON = Arrays.asList(Kind.PUT, Kind.PUT_LIST, Kind.SCAN);

  private static RealHBase hbase;
  private static Connection paxos;

  private final Tally tally = new Tally();

  @BeforeAll
  static void connect() throws Exception {
    hbase = new RealHBase();
    paxos = ConnectionFactory.createConnection(TestCluster.shared().configuration());
  }

  @AfterAll
  static void disconnect() throws Exception {
    if (paxos != null) {
      paxos.close();
    }
    if (hbase != null) {
      hbase.close();
    }
  }

  @Test
  void callsAgree() throws Exception {
    for (long seed : seeds()) {
      Dice dice = new Dice(seed);
      Twins twins = newTwins(seed);
      for (int i = 1; i <= CALLS; i++) {
        twins.take(anyStep(dice, Setting.MIXED));
        if (i % 20 == 0 || i == CALLS) {
          twins.compareContents();
        }
      }
    }
    assertEveryKindReached();
  }

  @Test
  void callsInTransactionsAgree() throws Exception {
    for (long seed : seeds()) {
      Dice dice = new Dice(~seed);
      Twins twins = newTwins(seed);
      for (int made = 0; made < CALLS; ) {
        List<Step> steps = new ArrayList<>();
        for (int i = dice.between(1, 20); i > 0; i--) {
          steps.add(anyStep(dice, Setting.TRANSACTION));
        }
        List<Step.Outcome> outcomes = inOneTransaction(twins.paxos.getName(), steps);
        for (int i = 0; i < steps.size(); i++) {
          twins.follow(steps.get(i), outcomes.get(i));
        }
        twins.compareContents();
        made += steps.size();
      }
    }
    assertEveryKindReached();
  }

  @Test
  void filtersAgree() throws Exception {
    for (long seed : seeds()) {
      Dice dice = new Dice(seed);
      Twins twins = newTwins(seed);
      for (int i = 0; i < CALLS; i++) {
        Kind read = dice.oneIn(5) ? Kind.GET : Kind.SCAN;
        Kind kind = i < 8 || dice.oneIn(40) ? Kind.PUT_LIST : read;
        twins.take(new Step(kind, dice.seed(), Setting.NO_DELETES));
      }
    }
    if (CALLS >= DEFAULT_CALLS) {
      for (End end : End.values()) {
        tally.assertReached(end, Kind.GET, Kind.SCAN);
      }
    }
    System.out.println("Agreed with HBase on " + tally);
  }

  @Test
  void unknownTableIsRefusedAlike() throws Exception {
    refuseEveryKind(twins(Tables.describeNew().getTableName(), FIRST_SEED));
  }

  @Test
  void disabledTableIsRefusedAlike() throws Exception {
    Table ours = newTwins(FIRST_SEED).paxos;
    for (Connection connection : Arrays.asList(hbase.connection, paxos)) {
      try (Admin admin = connection.getAdmin()) {
        admin.disableTable(ours.getName());
      }
    }
    try (Connection impatient = hbase.connectImpatiently()) {
      refuseEveryKind(new Twins(impatient.getTable(ours.getName()), ours, FIRST_SEED, tally));
    }
  }

  private void refuseEveryKind(Twins twins) throws Exception {
    Dice dice = new Dice(FIRST_SEED);
    for (Kind kind : KINDS) {
      for (int i = 0; i < 4; i++) {
        twins.takeWithoutEffect(new Step(kind, dice.seed(), Setting.MIXED));
      }
    }
    tally.assertReached(End.REFUSED, Kind.values());
  }

  private void assertEveryKindReached() {
    if (CALLS >= DEFAULT_CALLS) {
      tally.assertReached(End.YES, Kind.values());
      tally.assertReached(End.REFUSED, Kind.values());
      tally.assertReached(End.NO, Kind.GET, Kind.EXISTS, Kind.SCAN, Kind.CHECK_AND_MUTATE);
      tally.assertReached(End.NO, Kind.OLD_CHECK, Kind.CHECK_BUILDER, Kind.FILTER_BUILDER);
    }
    System.out.println("Agreed with HBase on " + tally);
  }

  private static List<Step.Outcome> inOneTransaction(TableName name, List<Step> steps)
      throws Exception {
    try (Transaction tx = ((PaxosConnection) paxos).begin()) {
      List<Step.Outcome> outcomes = new ArrayList<>();
      for (Step step : steps) {
        outcomes.add(step.on(tx.getTable(name)));
      }
      tx.commit();
      return outcomes;
    }
  }

  private static Step anyStep(Dice dice, Setting setting) {
    return new Step(dice.pick(dice.oneIn(5) ? COMMON : KINDS), dice.seed(), setting);
  }

  private static long[] seeds() {
    return LongStream.range(FIRST_SEED, FIRST_SEED + SEEDS).toArray();
  }

  private Twins newTwins(long seed) throws IOException {
    TableDescriptor table = Tables.describeNew();
    hbase.create(table);
    Tables.create(paxos, table).close();
    return twins(table.getTableName(), seed);
  }

  private Twins twins(TableName name, long seed) throws IOException {
    return new Twins(hbase.connection.getTable(name), paxos.getTable(name), seed, tally);
  }
}

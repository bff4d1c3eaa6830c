package io.paxoscp.hbase.table;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;

import io.paxoscp.hbase.TestCluster;
import java.io.IOException;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.ColumnFamilyDescriptorBuilder;
import org.apache.hadoop.hbase.client.Connection;
import org.apache.hadoop.hbase.client.ConnectionFactory;
import org.apache.hadoop.hbase.client.Delete;
import org.apache.hadoop.hbase.client.Get;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.client.TableDescriptor;
import org.apache.hadoop.hbase.client.TableDescriptorBuilder;
import org.apache.hadoop.hbase.regionserver.NoSuchColumnFamilyException;
import org.junit.jupiter.api.Test;

/** A table that was written in HBase and imported works at once. */
class ImportIT {
  private static final byte[] EMPTY_FAMILY = Dice.bytes("unused");
  private static final long SEED = 7;

  @Test
  void importedTableIsTheSameTable() throws Exception {
    RealHBase hbase = new RealHBase();
    try (Connection paxos =
        ConnectionFactory.createConnection(TestCluster.shared().configuration())) {
      TableDescriptor descriptor =
          TableDescriptorBuilder.newBuilder(Tables.describeNew())
              .setColumnFamily(ColumnFamilyDescriptorBuilder.of(EMPTY_FAMILY))
              .build();
      TableName name = descriptor.getTableName();
      hbase.create(descriptor);
      Table source = hbase.connection.getTable(name);
      Dice dice = new Dice(SEED);
      fill(source, dice);

      TestCluster.shared()
          .run("import", name.toString(), "--from", "hbase://" + hbase.zookeeper + "/" + name);

      Table copy = paxos.getTable(name);
      Twins twins = new Twins(source, copy, SEED, new Tally());
      twins.compareContents();
      assertEquals(familiesOf(source), familiesOf(copy));
      byte[] row = dice.row();
      byte[] unknown = Dice.bytes("unknown");
      assertThrows(
          NoSuchColumnFamilyException.class, () -> copy.get(new Get(row).addFamily(unknown)));
      assertThrows(
          NoSuchColumnFamilyException.class,
          () -> copy.put(new Put(row).addColumn(unknown, row, row)));

      source.put(new Put(row).addColumn(EMPTY_FAMILY, row, row));
      copy.put(new Put(row).addColumn(EMPTY_FAMILY, row, row));
      RealHBase.awaitClock(0);
      for (Kind kind : Kind.values()) {
        twins.take(new Step(kind, dice.seed(), Requests.Setting.MIXED));
      }
      twins.compareContents();
    } finally {
      hbase.close();
    }
  }

  /** Leaves awkward cells, older versions, a deleted row and counters. */
  private static void fill(Table table, Dice dice) throws IOException, InterruptedException {
    Requests requests = new Requests(dice, Requests.Setting.MIXED);
    for (int round = 0; round < 3; round++) {
      for (byte[] row : Dice.ROWS) {
        table.put(requests.put(row));
        table.incrementColumnValue(row, dice.goodFamily(), Dice.COUNTER, dice.amount());
      }
      RealHBase.awaitClock(1);
    }
    table.delete(new Delete(dice.row()));
    RealHBase.awaitClock(0);
  }

  private static String familiesOf(Table table) throws IOException {
    return Show.any(table.getDescriptor().getColumnFamilyNames());
  }
}

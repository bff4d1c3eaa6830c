import io.paxoscp.hbase.PaxosConnection;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ThreadLocalRandom;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.Admin;
import org.apache.hadoop.hbase.client.ColumnFamilyDescriptorBuilder;
import org.apache.hadoop.hbase.client.Connection;
import org.apache.hadoop.hbase.client.Get;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.client.TableDescriptorBuilder;
import org.apache.hadoop.hbase.util.Bytes;

/** What is measured. The keys, the sizes and the paper's transaction are the Go package load's. */
final class Workload {
  private static final int READS = 5;
  private static final int WRITES = 5;
  private static final int VALUE_BYTES = 100;
  private static final int PRELOAD_BATCH = 2000;
  private static final byte[] FAMILY = Bytes.toBytes("f");
  private static final byte[] QUALIFIER = Bytes.toBytes("v");

  private final Connection connection;
  private final TableName name;
  private final int rows;

  Workload(Connection connection, String table, int rows) {
    this.connection = connection;
    this.name = TableName.valueOf(table);
    this.rows = rows;
  }

  /** Creates the table, and fills it. */
  void preload() throws IOException {
    try (Admin admin = connection.getAdmin()) {
      admin.createTable(
          TableDescriptorBuilder.newBuilder(name)
              .setColumnFamily(ColumnFamilyDescriptorBuilder.of(FAMILY))
              .build());
    }
    try (Table table = connection.getTable(name)) {
      for (int first = 0; first < rows; first += PRELOAD_BATCH) {
        List<Put> puts = new ArrayList<>();
        for (int row = first; row < Math.min(first + PRELOAD_BATCH, rows); row++) {
          puts.add(newPut(row));
        }
        table.put(puts);
      }
    }
  }

  Loops.Work named(String work) {
    return switch (work) {
      case "paper" -> this::paper;
      case "get" -> this::singleGet;
      case "put" -> this::singlePut;
      default -> throw new IllegalArgumentException("There is no work called " + work);
    };
  }

  /** Times the commit alone. An attempt after an abort draws new rows. */
  private void paper(Loops.Loop loop) throws IOException {
    PaxosConnection paxos = (PaxosConnection) connection;
    paxos.transact(
        tx -> {
          int[] drawn = draw();
          try (Table table = tx.getTable(name)) {
            for (int i = 0; i < READS; i++) {
              read(table, drawn[i]);
            }
            for (int i = READS; i < drawn.length; i++) {
              table.put(newPut(drawn[i]));
            }
          }
          loop.ask();
          return null;
        });
    loop.done();
  }

  private void singleGet(Loops.Loop loop) throws IOException {
    try (Table table = connection.getTable(name)) {
      loop.ask();
      read(table, anyRow());
      loop.done();
    }
  }

  private void singlePut(Loops.Loop loop) throws IOException {
    try (Table table = connection.getTable(name)) {
      loop.ask();
      table.put(newPut(anyRow()));
      loop.done();
    }
  }

  private int anyRow() {
    return ThreadLocalRandom.current().nextInt(rows);
  }

  /** Returns distinct rows: those to read, then those to write. */
  private int[] draw() {
    int[] drawn = new int[READS + WRITES];
    int count = 0;
    while (count < drawn.length) {
      drawn[count] = anyRow();
      int first = 0;
      while (drawn[first] != drawn[count]) {
        first++;
      }
      if (first == count) {
        count++;
      }
    }
    return drawn;
  }

  private static void read(Table table, int row) throws IOException {
    Get get = new Get(key(row)).addColumn(FAMILY, QUALIFIER);
    byte[] value = table.get(get).getValue(FAMILY, QUALIFIER);
    if (value == null || value.length != VALUE_BYTES) {
      throw new IOException("Row " + row + " has lost its value");
    }
  }

  private static Put newPut(int row) {
    byte[] value = new byte[VALUE_BYTES];
    ThreadLocalRandom.current().nextBytes(value);
    return new Put(key(row)).addColumn(FAMILY, QUALIFIER, value);
  }

  private static byte[] key(int row) {
    return Bytes.toBytes("user" + Integer.toString(100_000_000 + row).substring(1));
  }
}

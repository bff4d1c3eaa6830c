import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.CellUtil;
import org.apache.hadoop.hbase.HBaseConfiguration;
import org.apache.hadoop.hbase.HConstants;
import org.apache.hadoop.hbase.HRegionLocation;
import org.apache.hadoop.hbase.NamespaceDescriptor;
import org.apache.hadoop.hbase.RegionMetrics;
import org.apache.hadoop.hbase.ServerName;
import org.apache.hadoop.hbase.Size;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.Admin;
import org.apache.hadoop.hbase.client.ColumnFamilyDescriptor;
import org.apache.hadoop.hbase.client.ColumnFamilyDescriptorBuilder;
import org.apache.hadoop.hbase.client.CompactionState;
import org.apache.hadoop.hbase.client.Connection;
import org.apache.hadoop.hbase.client.ConnectionFactory;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.RegionLocator;
import org.apache.hadoop.hbase.client.Result;
import org.apache.hadoop.hbase.client.ResultScanner;
import org.apache.hadoop.hbase.client.Scan;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.client.TableDescriptor;
import org.apache.hadoop.hbase.client.TableDescriptorBuilder;
import org.apache.hadoop.hbase.quotas.QuotaSettingsFactory;
import org.apache.hadoop.hbase.quotas.ThrottleType;
import org.apache.hadoop.hbase.security.access.Permission;
import org.apache.hadoop.hbase.security.access.UserPermission;
import org.apache.hadoop.hbase.util.Bytes;

/**
 * The Java end of hbasetest.Admin. It answers each line of input with one line, and exits on any
 * error.
 */
public final class Tool {
  private static final ExecutorService THREADS = Executors.newCachedThreadPool();
  private static Connection connection;
  private static Admin admin;

  /** Serves commands until the input ends. */
  public static void main(String[] args) {
    Configuration conf = HBaseConfiguration.create();
    conf.set("hbase.zookeeper.quorum", args[0]);
    conf.set("hbase.client.registry.impl", "org.apache.hadoop.hbase.client.ZKConnectionRegistry");
    conf.setInt("hbase.client.pause", 20);
    conf.setInt("hbase.client.retries.number", 25);
    try {
      connection = ConnectionFactory.createConnection(conf);
      admin = connection.getAdmin();
      BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
      for (String line; (line = input.readLine()) != null; ) {
        String[] words = line.split(" ");
        byte[][] operands =
            Arrays.stream(words)
                .skip(1)
                .map(w -> Bytes.fromHex(w.substring(1)))
                .toArray(byte[][]::new);
        StringBuilder answer = new StringBuilder("ok");
        run(words[0], operands, answer);
        System.out.println(answer);
      }
      System.exit(0);
    } catch (Exception e) {
      e.printStackTrace();
      System.exit(1);
    }
  }

  private static void run(String command, byte[][] args, StringBuilder answer) throws Exception {
    switch (command) {
      case "create":
        create(
            TableName.valueOf(args[0]),
            Bytes.toString(args[1]).split(","),
            Arrays.copyOfRange(args, 2, args.length));
        return;
      case "tables":
        changeAll(
            TableChange.valueOf(Bytes.toString(args[0]).toUpperCase()),
            Arrays.copyOfRange(args, 1, args.length));
        return;
      case "throttle":
        admin.setQuota(
            QuotaSettingsFactory.throttleNamespace(
                Bytes.toString(args[0]),
                ThrottleType.REQUEST_NUMBER,
                Long.parseLong(Bytes.toString(args[1])),
                TimeUnit.SECONDS));
        return;
      case "grant":
        Permission.Builder scope =
            args[0].length == 0
                ? Permission.newBuilder()
                : Permission.newBuilder(TableName.valueOf(args[0]));
        admin.grant(new UserPermission("paxoscp", scope.withActionCodes(args[1]).build()), false);
        return;
      case "alter":
        ColumnFamilyDescriptor family =
            admin.getDescriptor(TableName.valueOf(args[0])).getColumnFamily(args[1]);
        admin.modifyColumnFamily(
            TableName.valueOf(args[0]),
            ColumnFamilyDescriptorBuilder.newBuilder(family).setValue(args[2], args[3]).build());
        return;
      case "dropfamily":
        admin.deleteColumnFamily(TableName.valueOf(args[0]), args[1]);
        return;
      case "put":
        put(TableName.valueOf(args[0]), args);
        return;
      case "size":
        answer
            .append(" x")
            .append(Bytes.toHex(Bytes.toBytes("" + fileMiB(TableName.valueOf(args[0])))));
        return;
      case "read":
        read(TableName.valueOf(args[0]), answer);
        return;
      default:
    }
    TableName[] tables = admin.listTableNamesByNamespace(Bytes.toString(args[0]));
    if (tables.length == 0) {
      throw new IOException("the namespace has no tables");
    }
    for (TableName table : tables) {
      switch (command) {
        case "flush":
          flush(table);
          break;
        case "compact":
          compact(table);
          break;
        case "split":
          split(table, args[1]);
          break;
        case "move":
          move(table);
          break;
        default:
          throw new IllegalArgumentException(command);
      }
    }
  }

  private enum TableChange {
    DISABLE,
    ENABLE,
    DROP,
    RECREATE,
    TRUNCATE,
    TRUNCATE_PRESERVE,
    SNAPSHOT,
    RESTORE
  }

  private static void changeAll(TableChange change, byte[][] tables) throws Exception {
    List<Callable<Void>> jobs = new ArrayList<>();
    for (byte[] table : tables) {
      jobs.add(
          () -> {
            change(change, TableName.valueOf(table));
            return null;
          });
    }
    for (Future<Void> job : THREADS.invokeAll(jobs)) {
      job.get();
    }
  }

  private static void change(TableChange change, TableName table) throws IOException {
    String snapshot = table.getNameAsString().replace(':', '.');
    if (change != TableChange.ENABLE && change != TableChange.SNAPSHOT) {
      admin.disableTable(table);
    }
    switch (change) {
      case ENABLE:
        admin.enableTable(table);
        break;
      case DROP:
        admin.deleteTable(table);
        break;
      case TRUNCATE:
        admin.truncateTable(table, false);
        break;
      case TRUNCATE_PRESERVE:
        admin.truncateTable(table, true);
        break;
      case SNAPSHOT:
        admin.snapshot(snapshot, table);
        break;
      case RECREATE:
        TableDescriptor schema = admin.getDescriptor(table);
        admin.deleteTable(table);
        admin.createTable(schema);
        break;
      case RESTORE:
        admin.restoreSnapshot(snapshot, false);
        admin.enableTable(table);
        admin.deleteSnapshot(snapshot);
        break;
      default:
    }
  }

  private static void create(TableName table, String[] families, byte[][] splits)
      throws IOException {
    if (!Arrays.asList(admin.listNamespaces()).contains(table.getNamespaceAsString())) {
      admin.createNamespace(NamespaceDescriptor.create(table.getNamespaceAsString()).build());
    }
    TableDescriptorBuilder schema = TableDescriptorBuilder.newBuilder(table);
    for (String family : families) {
      schema.setColumnFamily(
          ColumnFamilyDescriptorBuilder.newBuilder(Bytes.toBytes(family))
              .setMaxVersions(3)
              .build());
    }
    admin.createTable(schema.build(), splits.length == 0 ? null : splits);
  }

  private static void put(TableName name, byte[][] args) throws IOException {
    List<Put> puts = new ArrayList<>();
    for (int i = 1; i < args.length; i += 5) {
      long timestamp = Long.parseLong(Bytes.toString(args[i + 3]));
      puts.add(
          new Put(args[i])
              .addColumn(
                  args[i + 1],
                  args[i + 2],
                  timestamp == 0 ? HConstants.LATEST_TIMESTAMP : timestamp,
                  args[i + 4]));
    }
    try (Table table = connection.getTable(name)) {
      table.put(puts);
    }
  }

  private static void read(TableName name, StringBuilder answer) throws IOException {
    try (Table table = connection.getTable(name);
        ResultScanner rows = table.getScanner(new Scan().readAllVersions())) {
      for (Result row : rows) {
        for (Cell c : row.rawCells()) {
          for (byte[] part :
              List.of(
                  CellUtil.cloneRow(c),
                  CellUtil.cloneFamily(c),
                  CellUtil.cloneQualifier(c),
                  Bytes.toBytes("" + c.getTimestamp()),
                  CellUtil.cloneValue(c))) {
            answer.append(" x").append(Bytes.toHex(part));
          }
        }
      }
    }
  }

  private static long fileMiB(TableName table) throws IOException {
    long size = 0;
    for (ServerName server : admin.getRegionServers()) {
      for (RegionMetrics metrics : admin.getRegionMetrics(server, table)) {
        size += metrics.getStoreFileSize().get(Size.Unit.MEGABYTE);
      }
    }
    return size;
  }

  private static void flush(TableName table) throws IOException {
    for (HRegionLocation region : regions(table)) {
      admin.flushRegion(region.getRegion().getRegionName());
    }
  }

  /**
   * A compaction is only requested, so this waits for files that a later major compaction wrote.
   */
  private static void compact(TableName table) throws Exception {
    flush(table);
    for (HRegionLocation region : regions(table)) {
      long asked = System.currentTimeMillis();
      await(
          "the compaction of " + region,
          () -> {
            for (RegionMetrics metrics : admin.getRegionMetrics(region.getServerName(), table)) {
              byte[] name = metrics.getRegionName();
              if (Arrays.equals(name, region.getRegion().getRegionName())
                  && metrics.getCompactionState() == CompactionState.NONE) {
                if (metrics.getStoreFileCount() == 0
                    || metrics.getLastMajorCompactionTimestamp() >= asked) {
                  return true;
                }
                admin.majorCompactRegion(
                    name); // again if need be, since one that meets another compaction is dropped
              }
            }
            return false;
          });
    }
  }

  private static void split(TableName table, byte[] row) throws Exception {
    try (RegionLocator locator = connection.getRegionLocator(table)) {
      admin
          .splitRegionAsync(locator.getRegionLocation(row, true).getRegion().getRegionName(), row)
          .get();
      if (!Arrays.equals(locator.getRegionLocation(row, true).getRegion().getStartKey(), row)) {
        throw new IOException(table + " was not split");
      }
    }
  }

  private static void move(TableName table) throws Exception {
    for (HRegionLocation region : regions(table)) {
      ServerName target =
          admin.getRegionServers().stream()
              .filter(s -> !s.equals(region.getServerName()))
              .findAny()
              .orElseThrow(() -> new IOException("a move needs two region servers"));
      admin.move(region.getRegion().getEncodedNameAsBytes(), target);
      await("the move of " + region, () -> admin.getRegions(target).contains(region.getRegion()));
    }
  }

  private static List<HRegionLocation> regions(TableName table) throws IOException {
    try (RegionLocator locator = connection.getRegionLocator(table)) {
      return locator.getAllRegionLocations();
    }
  }

  private static void await(String what, Callable<Boolean> done) throws Exception {
    for (long deadline = System.currentTimeMillis() + 120_000; !done.call(); Thread.sleep(50)) {
      if (System.currentTimeMillis() > deadline) {
        throw new IOException(what + " did not finish");
      }
    }
  }
}

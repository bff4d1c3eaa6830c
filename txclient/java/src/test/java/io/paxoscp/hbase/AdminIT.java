package io.paxoscp.hbase;

import static io.paxoscp.hbase.Rows.F;
import static io.paxoscp.hbase.Rows.N;
import static io.paxoscp.hbase.Rows.assertMentions;
import static io.paxoscp.hbase.Rows.descriptor;
import static io.paxoscp.hbase.Rows.names;
import static io.paxoscp.hbase.Rows.put;
import static io.paxoscp.hbase.Rows.read;
import static java.util.Arrays.asList;
import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertInstanceOf;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.IOException;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Future;
import java.util.regex.Pattern;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.InvalidFamilyOperationException;
import org.apache.hadoop.hbase.NamespaceDescriptor;
import org.apache.hadoop.hbase.NamespaceExistException;
import org.apache.hadoop.hbase.TableExistsException;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.TableNotDisabledException;
import org.apache.hadoop.hbase.TableNotEnabledException;
import org.apache.hadoop.hbase.TableNotFoundException;
import org.apache.hadoop.hbase.client.Admin;
import org.apache.hadoop.hbase.client.ColumnFamilyDescriptorBuilder;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.RegionLocator;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.client.TableDescriptor;
import org.apache.hadoop.hbase.client.TableDescriptorBuilder;
import org.apache.hadoop.hbase.io.compress.Compression;
import org.apache.hadoop.hbase.regionserver.NoSuchColumnFamilyException;
import org.apache.hadoop.hbase.util.Bytes;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

class AdminIT {
  private static final byte[] G = Bytes.toBytes("g");

  private final TableName name = Rows.newName();
  private PaxosConnection connection;
  private PaxosConnection other;
  private Admin admin;

  /** On another connection than the admin's, whose cache hears of no change. */
  private Table table;

  @BeforeEach
  void connect() throws IOException {
    connection = Rows.connect(TestCluster.shared().configuration());
    other = Rows.connect(connection.getConfiguration());
    admin = connection.getAdmin();
    table = other.getTable(name);
  }

  @AfterEach
  void close() {
    if (connection != null) {
      connection.close();
      other.close();
    }
  }

  @Test
  void tableIsCreatedTruncatedAndDeleted() throws IOException {
    assertFalse(admin.tableExists(name));
    assertFalse(admin.isTableAvailable(name));
    assertThrows(TableNotFoundException.class, () -> admin.isTableEnabled(name));
    assertThrows(TableNotFoundException.class, () -> read(table, "r"));

    admin.createTable(descriptor(name), new byte[][] {N});
    assertThrows(TableExistsException.class, () -> admin.createTable(descriptor(name)));
    assertThrows(TableNotDisabledException.class, () -> admin.enableTable(name));
    assertThrows(TableNotDisabledException.class, () -> admin.truncateTable(name, false));
    assertThrows(TableNotDisabledException.class, () -> admin.deleteTable(name));
    table.put(put("r", 1));

    admin.disableTable(name);
    assertTrue(admin.isTableDisabled(name));
    assertEquals(admin.getDescriptor(name), table.getDescriptor());
    assertThrows(TableNotEnabledException.class, () -> admin.disableTable(name));
    assertThrows(TableNotEnabledException.class, () -> read(table, "r"));
    assertThrows(TableNotEnabledException.class, () -> table.put(put("r", 2)));
    admin.enableTable(name);
    assertEquals(1, read(table, "r"));

    admin.disableTable(name);
    admin.truncateTable(name, true);
    assertTrue(admin.isTableAvailable(name));
    assertEquals(0, read(table, "r"));

    admin.disableTable(name);
    admin.deleteTable(name);
    assertThrows(TableNotFoundException.class, () -> table.put(put("r", 3)));
    assertThrows(TableNotFoundException.class, () -> admin.deleteTable(name));
    assertFalse(admin.tableExists(name));
  }

  @Test
  void addedFamilyWorksAtOnce() throws IOException {
    admin.createTable(descriptor(name));
    Put put = new Put(N).addColumn(G, N, N);
    assertThrows(NoSuchColumnFamilyException.class, () -> table.put(put));
    admin.addColumnFamily(name, ColumnFamilyDescriptorBuilder.of(G));
    table.put(put);
    assertEquals(2, table.getDescriptor().getColumnFamilyCount());
    assertThrows(
        InvalidFamilyOperationException.class,
        () -> admin.addColumnFamily(name, ColumnFamilyDescriptorBuilder.of(G)));
  }

  @Test
  void groupWithoutRecordTakesAnyFamilyAndKeepsThoseSeen() throws IOException {
    TestCluster.shared().run("put", name.getNameAsString(), "k", "g:q=1", "bare=2");
    assertEquals(1, admin.getDescriptor(name).getColumnFamilyCount());
    admin.addColumnFamily(name, ColumnFamilyDescriptorBuilder.of("h"));
    table.put(put("r", 1));
    admin.disableTable(name);
    admin.truncateTable(name, false);
    assertEquals(3, admin.getDescriptor(name).getColumnFamilyCount());
  }

  @Test
  @SuppressWarnings("deprecation")
  void physicalHintsAreGivenBack() throws IOException {
    TableDescriptor hinted =
        with(family().setCompressionType(Compression.Algorithm.GZ).setBlocksize(4096));
    admin.createTable(new org.apache.hadoop.hbase.HTableDescriptor(hinted));
    assertEquals(hinted, admin.getDescriptor(name));
    assertEquals(4096, admin.getTableDescriptor(name).getFamily(F).getBlocksize());
    assertEquals(name, admin.listTables(name.getNameAsString())[0].getTableName());
  }

  @Test
  void whatCannotBeHonouredIsRefusedByName() throws IOException {
    assertRefused("TTL", with(family().setTimeToLive(60)));
    assertRefused("VERSIONS", with(family().setMaxVersions(3)));
    assertRefused("REPLICATION_SCOPE", with(family().setScope(1)));
    assertRefused("encryption", with(family().setEncryptionType("AES")));
    TableDescriptor plain = descriptor(name);
    assertRefused(
        "coprocessors", TableDescriptorBuilder.newBuilder(plain).setCoprocessor("a.B").build());
    assertRefused("READONLY", TableDescriptorBuilder.newBuilder(plain).setReadOnly(true).build());
    TableDescriptor bare = TableDescriptorBuilder.newBuilder(name).build();
    assertThrows(DoNotRetryIOException.class, () -> admin.createTable(bare));
    assertFalse(admin.tableExists(name));

    assertMentions(
        "Admin.majorCompact",
        assertThrows(UnsupportedFeatureException.class, () -> admin.majorCompact(name)));
    assertMentions(
        "Admin.modifyTableAsync",
        assertThrows(UnsupportedFeatureException.class, () -> admin.modifyTableAsync(plain)));
  }

  private static ColumnFamilyDescriptorBuilder family() {
    return ColumnFamilyDescriptorBuilder.newBuilder(F);
  }

  private TableDescriptor with(ColumnFamilyDescriptorBuilder family) {
    return TableDescriptorBuilder.newBuilder(name).setColumnFamily(family.build()).build();
  }

  private void assertRefused(String feature, TableDescriptor asked) {
    assertMentions(
        feature, assertThrows(UnsupportedFeatureException.class, () -> admin.createTable(asked)));
  }

  @Test
  void asyncFormsReportThroughTheirFutures() throws Exception {
    admin.createTableAsync(descriptor(name)).get();
    Future<Void> again = admin.createTableAsync(descriptor(name));
    Throwable failure = assertThrows(ExecutionException.class, again::get).getCause();
    assertInstanceOf(TableExistsException.class, failure);
  }

  @Test
  void tablesAreListedByPatternAndNamespace() throws IOException {
    NamespaceDescriptor shop = NamespaceDescriptor.create("shop").build();
    admin.createNamespace(shop);
    assertEquals("shop", admin.getNamespaceDescriptor("shop").getName());
    for (String each : asList("shop:listed2", "shop:listed1", "listed3")) {
      admin.createTable(descriptor(TableName.valueOf(each)));
    }
    TestCluster.shared().run("put", "listed/illegal", "k", "f:q=1");
    TestCluster.shared().run("put", "default:listed4", "k", "f:q=1");

    assertEquals(
        asList("listed3", "shop:listed1", "shop:listed2"),
        names(admin.listTableNames(Pattern.compile(".*listed.*"))));
    assertEquals(asList("listed3"), names(admin.listTableNames(Pattern.compile("default:lis.*"))));
    assertEquals(2, admin.listTableDescriptorsByNamespace(Bytes.toBytes("shop")).size());
    assertTrue(asList(admin.listNamespaces()).containsAll(asList("default", "shop")));
    assertThrows(NamespaceExistException.class, () -> admin.createNamespace(shop));
    assertThrows(DoNotRetryIOException.class, () -> admin.deleteNamespace("shop"));
  }

  @Test
  void tableIsOneRegion() throws IOException {
    RegionLocator locator = connection.getRegionLocator(name);
    assertThrows(TableNotFoundException.class, locator::getAllRegionLocations);
    admin.createTable(descriptor(name), F, N, 10);
    assertArrayEquals(new byte[][] {{}}, locator.getStartKeys());
    assertArrayEquals(new byte[][] {{}}, locator.getEndKeys());
    assertEquals(admin.getRegions(name).get(0), locator.getRegionLocation(N).getRegion());
  }
}

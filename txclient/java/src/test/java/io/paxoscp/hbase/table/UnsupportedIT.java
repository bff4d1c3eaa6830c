package io.paxoscp.hbase.table;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import io.paxoscp.hbase.TestCluster;
import io.paxoscp.hbase.UnsupportedFeatureException;
import java.io.IOException;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import org.apache.commons.lang3.NotImplementedException;
import org.apache.hadoop.hbase.ArrayBackedTag;
import org.apache.hadoop.hbase.HConstants;
import org.apache.hadoop.hbase.KeyValue;
import org.apache.hadoop.hbase.Tag;
import org.apache.hadoop.hbase.client.Append;
import org.apache.hadoop.hbase.client.CheckAndMutate;
import org.apache.hadoop.hbase.client.Connection;
import org.apache.hadoop.hbase.client.ConnectionFactory;
import org.apache.hadoop.hbase.client.Delete;
import org.apache.hadoop.hbase.client.Get;
import org.apache.hadoop.hbase.client.Increment;
import org.apache.hadoop.hbase.client.Mutation;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.Query;
import org.apache.hadoop.hbase.client.RowMutations;
import org.apache.hadoop.hbase.client.Scan;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.filter.DependentColumnFilter;
import org.apache.hadoop.hbase.filter.Filter;
import org.apache.hadoop.hbase.filter.FilterList;
import org.apache.hadoop.hbase.filter.SkipFilter;
import org.apache.hadoop.hbase.filter.TimestampsFilter;
import org.apache.hadoop.hbase.filter.WhileMatchFilter;
import org.apache.hadoop.hbase.io.TimeRange;
import org.apache.hadoop.hbase.security.access.Permission;
import org.apache.hadoop.hbase.security.visibility.Authorizations;
import org.apache.hadoop.hbase.security.visibility.CellVisibility;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.function.Executable;

/** What paxoscp cannot honour throws an exception that names it, and writes nothing. */
@SuppressWarnings("deprecation")
class UnsupportedIT {
  private static final byte[] ROW = Dice.bytes("row");
  private static final byte[] F = Dice.bytes("f");
  private static final byte[] Q = Dice.bytes("q");
  private static final byte[] V = Dice.bytes("8 bytes!");
  private static final long NOW = HConstants.LATEST_TIMESTAMP;

  private static Connection paxos;
  private static Table table;
  private static String content;

  @BeforeAll
  static void fill() throws Exception {
    paxos = ConnectionFactory.createConnection(TestCluster.shared().configuration());
    table = Tables.create(paxos, Tables.describeNew());
    table.put(new Put(ROW).addColumn(F, Q, V));
    content = Tables.content(table);
  }

  @AfterAll
  static void disconnect() throws IOException {
    paxos.close();
  }

  @Test
  void timestamps() throws Exception {
    refused("timestamp", new Put(ROW, 5).addColumn(F, Q, Q));
    refused("timestamp", put().addColumn(F, F, 5, V));
    refused("timestamp", new Delete(ROW, 5));
    refused("timestamp", new Delete(ROW).addColumn(F, Q, 5));
    refused("timestamp", new Delete(ROW).addColumns(F, Q, 5));
    refused("timestamp", new Delete(ROW).addFamily(F, 5));
    refused("timestamp", new Delete(ROW).addFamilyVersion(F, NOW));
    refused("timestamp", increment().setTimestamp(5));
    refused("timestamp", new Append(ROW).add(new KeyValue(ROW, F, Q, 5, V)));
  }

  @Test
  void timeRanges() throws Exception {
    refused("time range", new Get(ROW).setTimeRange(0, 5));
    refused("time range", new Get(ROW).setTimestamp(5));
    refused("time range", new Get(ROW).setColumnFamilyTimeRange(F, 1, NOW));
    refused("time range", increment().setTimeRange(0, 5));
    refused("time range", append().setTimeRange(0, 5));
    TimeRange range = TimeRange.at(5);
    CheckAndMutate check =
        CheckAndMutate.newBuilder(ROW).ifEquals(F, Q, V).timeRange(range).build(put());
    throwsNaming("time range", () -> table.checkAndMutate(check));
    throwsNaming(
        "time range",
        () -> table.checkAndMutate(ROW, F).timeRange(range).ifNotExists().thenPut(put()));
    throwsNaming(
        "time range",
        () -> table.checkAndMutate(ROW, new FilterList()).timeRange(range).thenPut(put()));
  }

  @Test
  void olderVersions() throws Exception {
    refused("older versions", new Get(ROW).readVersions(2));
    refused("older versions", new Get(ROW).readAllVersions());
    throwsNaming("raw scan", () -> table.getScanner(new Scan().setRaw(true)));
    assertFalse(table.get(new Get(ROW).readVersions(1).setTimeRange(0, NOW)).isEmpty());
  }

  @Test
  void filtersOfTimestamps() throws Exception {
    Filter stamps = new TimestampsFilter(Collections.singletonList(5L));
    Filter nested = new FilterList(new SkipFilter(new WhileMatchFilter(stamps)));
    refused("TimestampsFilter", new Get(ROW).setFilter(stamps));
    refused("TimestampsFilter", new Get(ROW).setFilter(nested));
    refused("DependentColumnFilter", new Get(ROW).setFilter(new DependentColumnFilter(F, Q)));
    throwsNaming("TimestampsFilter", () -> table.checkAndMutate(ROW, nested).thenPut(put()));
  }

  @Test
  void ttls() throws Exception {
    refused("TTL", put().setTTL(5));
    refused("TTL", increment().setTTL(5));
    refused("TTL", append().setTTL(5));
  }

  @Test
  void cellSecurityAndTags() throws Exception {
    Permission read = new Permission(Permission.Action.READ);
    refused("ACL", put().setACL("user", read));
    refused("ACL", new Get(ROW).setACL("user", read));
    refused("visibility", put().setCellVisibility(new CellVisibility("secret")));
    refused("visibility", new Delete(ROW).setCellVisibility(new CellVisibility("secret")));
    refused("visibility", new Get(ROW).setAuthorizations(new Authorizations("secret")));
    Tag[] tags = {new ArrayBackedTag((byte) 70, "tag")};
    refused("tags", new Put(ROW).add(new KeyValue(ROW, F, Q, NOW, Q, tags)));
  }

  @Test
  void cellsOfTheWrongType() throws Exception {
    refused("delete marker", put().add(new KeyValue(ROW, F, Q, NOW, KeyValue.Type.DeleteColumn)));
    refused("Put's cell", new Delete(ROW).add(new KeyValue(ROW, F, Q, V)));
  }

  @Test
  void regionReplicas() throws Exception {
    refused("replicas", new Get(ROW).setReplicaId(1));
  }

  @Test
  void queryMetrics() throws Exception {
    String setter = "setQueryMetricsEnabled";
    assumeTrue(Arrays.stream(Query.class.getMethods()).anyMatch(m -> m.getName().equals(setter)));
    Get get = new Get(ROW);
    Query.class.getMethod(setter, boolean.class).invoke(get, true);
    refused("query metrics", get);
  }

  @Test
  void coprocessors() throws Exception {
    throwsNaming("coprocessors", () -> table.coprocessorService(ROW));
    throwsNaming("coprocessors", () -> table.coprocessorService(null, ROW, ROW, null));
    throwsNaming("coprocessors", () -> table.coprocessorService(null, ROW, ROW, null, null));
    throwsNaming("coprocessors", () -> table.batchCoprocessorService(null, null, ROW, ROW, null));
    throwsNaming(
        "coprocessors", () -> table.batchCoprocessorService(null, null, ROW, ROW, null, null));
  }

  @Test
  void timeoutSetters() throws Exception {
    throwsNaming("timeouts", () -> table.setRpcTimeout(5));
    throwsNaming("timeouts", () -> table.setReadRpcTimeout(5));
    throwsNaming("timeouts", () -> table.setWriteRpcTimeout(5));
    throwsNaming("timeouts", () -> table.setOperationTimeout(5));
  }

  /** Most of Table's methods have a default that only asks for an implementation. */
  @Test
  void noMethodIsLeftToTheInterface() throws Exception {
    Table other = paxos.getTable(table.getName());
    for (Method method : Table.class.getMethods()) {
      List<Object> arguments = new ArrayList<>();
      for (Class<?> type : method.getParameterTypes()) {
        arguments.add(type.isPrimitive() ? 0 : null);
      }
      try {
        method.invoke(other, arguments.toArray());
      } catch (InvocationTargetException e) {
        assertFalse(e.getCause() instanceof NotImplementedException, method::toString);
        assertFalse(e.getCause() instanceof LinkageError, method::toString);
      }
    }
  }

  private static Put put() {
    return new Put(ROW).addColumn(F, Q, Q);
  }

  private static Increment increment() {
    return new Increment(ROW).addColumn(F, Q, 1);
  }

  private static Append append() {
    return new Append(ROW).addColumn(F, Q, Q);
  }

  /** Tries a mutation by itself, and after a good one in each call that takes several. */
  private static void refused(String feature, Mutation bad) throws IOException {
    List<Mutation> both = Arrays.asList(put(), bad);
    throwsNaming(feature, () -> alone(bad));
    throwsNaming(feature, () -> table.batch(both, new Object[2]));
    throwsNaming(feature, () -> table.mutateRow(RowMutations.of(both)));
    CheckAndMutate.Builder check = CheckAndMutate.newBuilder(ROW).ifEquals(F, Q, V);
    throwsNaming(feature, () -> table.checkAndMutate(check.build(RowMutations.of(both))));
  }

  private static void refused(String feature, Get bad) throws IOException {
    throwsNaming(feature, () -> table.get(bad));
    throwsNaming(feature, () -> table.exists(bad));
    throwsNaming(feature, () -> table.exists(Arrays.asList(new Get(ROW), bad)));
    throwsNaming(feature, () -> table.batch(Arrays.asList(put(), bad), new Object[2]));
    throwsNaming(feature, () -> table.getScanner(new Scan(bad)));
  }

  private static void alone(Mutation mutation) throws IOException {
    if (mutation instanceof Put) {
      table.put((Put) mutation);
    } else if (mutation instanceof Delete) {
      table.delete((Delete) mutation);
    } else if (mutation instanceof Increment) {
      table.increment((Increment) mutation);
    } else {
      table.append((Append) mutation);
    }
  }

  private static void throwsNaming(String feature, Executable call) throws IOException {
    String message = assertThrows(UnsupportedFeatureException.class, call).getMessage();
    assertTrue(message.contains(feature), message);
    assertEquals(content, Tables.content(table));
  }
}

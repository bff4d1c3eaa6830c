package io.paxoscp.hbase.internal.table;

import io.paxoscp.hbase.UnsupportedFeatureException;
import java.lang.reflect.Method;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.HConstants;
import org.apache.hadoop.hbase.client.Append;
import org.apache.hadoop.hbase.client.CheckAndMutate;
import org.apache.hadoop.hbase.client.Delete;
import org.apache.hadoop.hbase.client.Get;
import org.apache.hadoop.hbase.client.Increment;
import org.apache.hadoop.hbase.client.Mutation;
import org.apache.hadoop.hbase.client.OperationWithAttributes;
import org.apache.hadoop.hbase.client.Query;
import org.apache.hadoop.hbase.client.Scan;
import org.apache.hadoop.hbase.io.TimeRange;

/** Refuses, by name, what a call asks for and paxoscp cannot honour. */
final class Features {
  private static final String TIMESTAMP = "a user's timestamp";

  // HBase 2.5 has no query metrics, and then these are null.
  private static final Method QUERY_METRICS = queryMetrics(Query.class);
  private static final Method CHECK_METRICS = queryMetrics(CheckAndMutate.class);

  private Features() {}

  static void check(Get get) {
    checkQuery(get, get.getTimeRange(), get.getMaxVersions());
  }

  static void check(Scan scan) {
    checkQuery(scan, scan.getTimeRange(), scan.getMaxVersions());
    refuseIf(scan.isRaw(), "a raw scan");
  }

  static void check(CheckAndMutate call) {
    check(call.getTimeRange());
    refuseIf(isOn(CHECK_METRICS, call), "query metrics");
  }

  /** Accepts null, which stands for all time. */
  static void check(TimeRange range) {
    boolean allTime = range == null || (range.getMin() == 0 && range.getMax() == Long.MAX_VALUE);
    refuseIf(!allTime, "a time range, or a timestamp in a read");
  }

  /** Checks all of a mutation but its cells. */
  static void check(Mutation mutation) {
    refuseIf(mutation.getTimestamp() != HConstants.LATEST_TIMESTAMP, TIMESTAMP);
    refuseIf(mutation.getTTL() != Long.MAX_VALUE, "a TTL");
    checkSecurity(mutation, mutation.getACL());
    if (mutation instanceof Increment) {
      check(((Increment) mutation).getTimeRange());
    } else if (mutation instanceof Append) {
      check(((Append) mutation).getTimeRange());
    }
  }

  /** Checks one cell of a mutation. */
  @SuppressWarnings("deprecation") // HBase 2 has no other public way to see tags.
  static void check(Mutation mutation, Cell cell) {
    refuseIf(cell.getTimestamp() != HConstants.LATEST_TIMESTAMP, TIMESTAMP);
    refuseIf(cell.getTagsLength() > 0, "cell tags");
    Cell.Type type = cell.getType();
    refuseIf(type == Cell.Type.DeleteFamilyVersion, "deleting a family's version by timestamp");
    if (mutation instanceof Delete) {
      refuseIf(type == Cell.Type.Put, "a Put's cell in a Delete");
    } else {
      refuseIf(type != Cell.Type.Put, "a delete marker outside a Delete");
    }
  }

  private static void checkQuery(Query query, TimeRange range, int versions) {
    check(range);
    for (TimeRange ofFamily : query.getColumnFamilyTimeRange().values()) {
      check(ofFamily);
    }
    // One version would look like a cell's whole history, though an import has dropped the rest.
    refuseIf(versions != 1, "older versions: read exactly one");
    refuseIf(query.getReplicaId() > 0, "region replicas");
    refuseIf(isOn(QUERY_METRICS, query), "query metrics");
    checkSecurity(query, query.getACL());
  }

  private static void checkSecurity(OperationWithAttributes operation, byte[] acl) {
    refuseIf(acl != null, "cell ACLs");
    refuseIf(operation.getAttribute("VISIBILITY") != null, "visibility labels");
  }

  private static void refuseIf(boolean asked, String feature) {
    if (asked) {
      throw new UnsupportedFeatureException(feature);
    }
  }

  private static Method queryMetrics(Class<?> type) {
    try {
      return type.getMethod("isQueryMetricsEnabled");
    } catch (NoSuchMethodException absent) {
      return null;
    }
  }

  private static boolean isOn(Method getter, Object call) {
    try {
      return getter != null && (Boolean) getter.invoke(call);
    } catch (ReflectiveOperationException e) {
      throw new IllegalStateException("Cannot call " + getter, e);
    }
  }
}

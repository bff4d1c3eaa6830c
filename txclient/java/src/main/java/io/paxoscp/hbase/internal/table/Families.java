package io.paxoscp.hbase.internal.table;

import io.paxoscp.hbase.internal.Schema;
import io.paxoscp.hbase.internal.Scope;
import java.io.IOException;
import java.util.Collection;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.regionserver.NoSuchColumnFamilyException;
import org.apache.hadoop.hbase.util.Bytes;

/**
 * A table's families as one run sees them. Each run makes its own, since the scope runs a call
 * again when the table has changed.
 */
final class Families {
  private final Scope scope;
  private final TableName table;
  private Schema schema;
  private boolean fresh;

  Families(Scope scope, TableName table) throws IOException {
    this.scope = scope;
    this.table = table;
    this.schema = scope.schema(table, false);
  }

  /** Replaces the cached schema if it lacks one of these, which may have been added since. */
  void refreshUnlessKnown(Collection<byte[]> families) throws IOException {
    if (!fresh && firstUnknown(families) != null) {
      schema = scope.schema(table, true);
      fresh = true;
    }
  }

  /** Refuses a family that the table lacks. Call {@link #refreshUnlessKnown} first. */
  void require(Collection<byte[]> families) throws NoSuchColumnFamilyException {
    byte[] unknown = firstUnknown(families);
    if (unknown != null) {
      throw new NoSuchColumnFamilyException(
          "Column family " + Bytes.toStringBinary(unknown) + " does not exist in table " + table);
    }
  }

  /** Returns the families that the table declares. */
  Collection<byte[]> declared() {
    return schema.descriptor().getColumnFamilyNames();
  }

  private byte[] firstUnknown(Collection<byte[]> families) {
    for (byte[] family : families) {
      if (!Columns.isFamily(family) || !schema.hasFamily(family)) {
        return family;
      }
    }
    return null;
  }
}

package io.paxoscp.hbase.internal.table;

import com.google.protobuf.ByteString;
import io.paxoscp.v1.DeleteRequest;
import io.paxoscp.v1.Operation;
import java.util.HashSet;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.client.Delete;

/**
 * The deletes of one atomic change to a row. In HBase the whole change has one timestamp, so a
 * delete also hides what the change itself writes, whichever comes first.
 */
final class Erasure {
  private final Set<ByteString> prefixes = new LinkedHashSet<>();
  private final Set<ByteString> attrs = new LinkedHashSet<>();

  /** Those of the attributes that lose all versions, and not just the stored one. */
  private final Set<ByteString> allVersions = new HashSet<>();

  private boolean wholeRow;

  void add(Delete delete) {
    wholeRow = wholeRow || delete.isEmpty();
    Set<ByteString> seen = new HashSet<>();
    for (Map.Entry<byte[], List<Cell>> family : delete.getFamilyCellMap().entrySet()) {
      for (Cell cell : family.getValue()) {
        Features.check(delete, cell);
        if (cell.getType() == Cell.Type.DeleteFamily) {
          prefixes.add(Columns.prefix(family.getKey()));
          continue;
        }
        ByteString attr = Columns.attrOf(family.getKey(), cell);
        attrs.add(attr);
        // A second addColumn finds no second version, and so takes the change's timestamp.
        if (cell.getType() == Cell.Type.DeleteColumn || !seen.add(attr)) {
          allVersions.add(attr);
        }
      }
    }
  }

  /** Reports whether {@link #hides} depends on the cell being stored. */
  boolean dependsOnStored(ByteString attr) {
    return attrs.contains(attr) && !hides(attr, true);
  }

  /** Reports whether the change's own write of a cell is lost. */
  boolean hides(ByteString attr, boolean stored) {
    for (ByteString prefix : prefixes) {
      if (attr.startsWith(prefix)) {
        return true;
      }
    }
    return wholeRow || allVersions.contains(attr) || (attrs.contains(attr) && !stored);
  }

  void checkLimits() throws DoNotRetryIOException {
    for (ByteString attr : attrs) {
      Limits.checkAttr(attr);
    }
  }

  long cost(ByteString key) {
    long cost = Limits.cost(key, ByteString.EMPTY);
    for (ByteString attr : attrs) {
      cost += Limits.cost(key, attr);
    }
    return cost;
  }

  void pin(ByteString key, Counters counters) {
    if (wholeRow || !prefixes.isEmpty()) {
      counters.pinRow(key);
    }
    for (ByteString attr : attrs) {
      counters.pin(key, attr);
    }
  }

  /** Adds its operation to a list, if it deletes anything. */
  void write(ByteString key, List<Operation> writes) {
    if (!wholeRow && attrs.isEmpty() && prefixes.isEmpty()) {
      return;
    }
    DeleteRequest.Builder delete = DeleteRequest.newBuilder().setKey(key);
    if (!wholeRow) {
      delete.addAllAttrs(attrs);
      delete.addAllPrefixes(prefixes);
    }
    writes.add(Operation.newBuilder().setDelete(delete).build());
  }
}

package io.paxoscp.hbase.internal.table;

import com.google.protobuf.ByteString;
import io.paxoscp.v1.GetRequest;
import io.paxoscp.v1.Operation;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.NavigableSet;
import org.apache.hadoop.hbase.DoNotRetryIOException;

/** The columns that a read names, as attributes and prefixes. With neither it reads whole rows. */
final class Selection {
  static final Selection WHOLE_ROW = new Selection(Collections.emptyMap());

  private final List<byte[]> families = new ArrayList<>();
  private final List<ByteString> attrs = new ArrayList<>();
  private final List<ByteString> prefixes = new ArrayList<>();

  /** Takes the family map of a Get or a Scan. */
  Selection(Map<byte[], NavigableSet<byte[]>> columns) {
    for (Map.Entry<byte[], NavigableSet<byte[]>> entry : columns.entrySet()) {
      byte[] family = entry.getKey();
      NavigableSet<byte[]> qualifiers = entry.getValue();
      families.add(family);
      if (qualifiers == null || qualifiers.isEmpty()) {
        prefixes.add(Columns.prefix(family));
        continue;
      }
      for (byte[] qualifier : qualifiers) {
        attrs.add(Columns.attr(family, qualifier));
      }
    }
  }

  List<byte[]> families() {
    return families;
  }

  List<ByteString> attrs() {
    return attrs;
  }

  List<ByteString> prefixes() {
    return prefixes;
  }

  /** Reports whether it names each of its columns. */
  boolean isExact() {
    return prefixes.isEmpty() && !attrs.isEmpty();
  }

  void checkLimits() throws DoNotRetryIOException {
    for (ByteString attr : attrs) {
      Limits.checkAttr(attr);
    }
  }

  /** Returns about what reading it in one row takes of a transaction. */
  long cost(ByteString key) {
    long cost = Limits.cost(key, ByteString.EMPTY);
    for (ByteString attr : attrs) {
      cost += Limits.cost(key, attr);
    }
    return cost;
  }

  /** Returns the operation that reads it in one row. */
  Operation get(ByteString key) {
    GetRequest.Builder get =
        GetRequest.newBuilder().setKey(key).addAllAttrs(attrs).addAllPrefixes(prefixes);
    return Operation.newBuilder().setGet(get).build();
  }
}

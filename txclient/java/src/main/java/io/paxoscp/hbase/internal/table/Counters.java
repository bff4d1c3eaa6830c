package io.paxoscp.hbase.internal.table;

import com.google.protobuf.ByteString;
import io.paxoscp.v1.Sum;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.apache.hadoop.hbase.DoNotRetryIOException;

/**
 * The increments of one run. A blind add never conflicts, and the commit says what the cell came
 * to, from which each increment's own answer follows. That works only if the run does nothing else
 * with the cell. Otherwise the cell is pinned, and its increments read it and put it.
 */
final class Counters {
  private final boolean givesSums;
  private final Map<ByteString, Row> rows = new HashMap<>();

  /** Takes whether the run ends with sums, which one in the application's transaction does not. */
  Counters(boolean givesSums) {
    this.givesSums = givesSums;
  }

  /** Notes that an increment's answer is wanted. */
  void wantAnswer(ByteString key, ByteString attr) {
    if (!givesSums) {
      pin(key, attr);
    }
  }

  void pin(ByteString key, ByteString attr) {
    row(key).pinned.add(attr);
  }

  void pin(ByteString key, Selection selection) {
    if (selection.isExact()) {
      row(key).pinned.addAll(selection.attrs());
    } else {
      pinRow(key);
    }
  }

  void pinRow(ByteString key) {
    row(key).allPinned = true;
  }

  /** Reports whether a cell's increments can be blind adds. */
  boolean isBlind(ByteString key, ByteString attr) {
    Row row = row(key);
    return !row.allPinned && !row.pinned.contains(attr);
  }

  /** Returns the total of the run's blind adds to a cell so far. */
  long added(ByteString key, ByteString attr) {
    return row(key).added.getOrDefault(attr, 0L);
  }

  void add(ByteString key, ByteString attr, long delta) {
    row(key).added.merge(attr, delta, Long::sum);
  }

  /** Takes what the commit said. */
  void settle(List<Sum> sums) {
    for (Sum sum : sums) {
      row(sum.getKey()).sums.put(sum.getAttr(), sum.getValue());
    }
  }

  /** Returns what a cell held before the run's blind adds. */
  long before(ByteString key, ByteString attr) throws DoNotRetryIOException {
    Long sum = row(key).sums.get(attr);
    if (sum == null) {
      throw new DoNotRetryIOException("The increment has committed, but the service gave no sum");
    }
    return sum - added(key, attr);
  }

  private Row row(ByteString key) {
    return rows.computeIfAbsent(key, unused -> new Row());
  }

  private static final class Row {
    private final Set<ByteString> pinned = new HashSet<>();
    private final Map<ByteString, Long> added = new HashMap<>();
    private final Map<ByteString, Long> sums = new HashMap<>();
    private boolean allPinned;
  }
}

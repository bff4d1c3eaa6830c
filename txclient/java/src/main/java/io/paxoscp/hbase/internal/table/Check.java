package io.paxoscp.hbase.internal.table;

import com.google.protobuf.ByteString;
import java.io.IOException;
import java.util.Collections;
import java.util.List;
import java.util.NavigableSet;
import java.util.Objects;
import java.util.TreeSet;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.CellUtil;
import org.apache.hadoop.hbase.CompareOperator;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.HConstants;
import org.apache.hadoop.hbase.client.CheckAndMutate;
import org.apache.hadoop.hbase.filter.Filter;
import org.apache.hadoop.hbase.util.Bytes;

/** The condition of a checkAndMutate. */
final class Check {
  final ByteString key;
  final Selection selection;
  private final Test test;

  private Check(byte[] row, Selection selection, Test test) {
    this.key = ByteString.copyFrom(row);
    this.selection = selection;
    this.test = test;
  }

  static Check of(CheckAndMutate call) throws IOException {
    Features.check(call);
    if (call.hasFilter()) {
      return ofFilter(call.getRow(), call.getFilter());
    }
    return ofValue(
        call.getRow(), call.getFamily(), call.getQualifier(), call.getCompareOp(), call.getValue());
  }

  /** Returns the check that holds if the filter passes any cell of the row. */
  static Check ofFilter(byte[] row, Filter filter) throws IOException {
    SieveRules rules = new SieveRules(filter);
    return new Check(row, Selection.WHOLE_ROW, cells -> !Sieve.siftOne(rules, cells).isEmpty());
  }

  /** Returns the check of one cell. The qualifier and the value may be null. */
  static Check ofValue(
      byte[] row, byte[] family, byte[] qualifier, CompareOperator op, byte[] value) {
    Objects.requireNonNull(op, "The check has no condition");
    NavigableSet<byte[]> qualifiers = new TreeSet<>(Bytes.BYTES_COMPARATOR);
    qualifiers.add(orEmpty(qualifier));
    Selection column = new Selection(Collections.singletonMap(family, qualifiers));
    return new Check(row, column, cells -> compare(orEmpty(value), op, cells));
  }

  /** Reports whether it holds for what its selection read. */
  boolean holds(List<io.paxoscp.v1.Cell> stored) throws IOException {
    return test.holds(Columns.cells(key, stored));
  }

  /** As in HBase, the given value is on the left, and an empty one asks for an absent cell. */
  private static boolean compare(byte[] given, CompareOperator op, List<Cell> cells)
      throws DoNotRetryIOException {
    if (given.length == 0) {
      boolean absent = cells.isEmpty() || cells.get(0).getValueLength() == 0;
      return absent == (op != CompareOperator.NOT_EQUAL);
    }
    if (cells.isEmpty()) {
      return false;
    }
    int order = Bytes.compareTo(given, CellUtil.cloneValue(cells.get(0)));
    switch (op) {
      case LESS:
        return order < 0;
      case LESS_OR_EQUAL:
        return order <= 0;
      case EQUAL:
        return order == 0;
      case NOT_EQUAL:
        return order != 0;
      case GREATER_OR_EQUAL:
        return order >= 0;
      case GREATER:
        return order > 0;
      default:
        throw new DoNotRetryIOException("A check cannot compare with " + op);
    }
  }

  private static byte[] orEmpty(byte[] bytes) {
    return bytes == null ? HConstants.EMPTY_BYTE_ARRAY : bytes;
  }

  private interface Test {
    boolean holds(List<Cell> cells) throws IOException;
  }
}

package io.paxoscp.hbase.internal.table;

import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.KeyValue;
import org.apache.hadoop.hbase.filter.Filter;
import org.apache.hadoop.hbase.filter.FilterList;
import org.apache.hadoop.hbase.filter.FuzzyRowFilter;
import org.apache.hadoop.hbase.filter.SkipFilter;
import org.apache.hadoop.hbase.filter.WhileMatchFilter;
import org.apache.hadoop.hbase.shaded.protobuf.generated.FilterProtos;
import org.apache.hadoop.hbase.shaded.protobuf.generated.HBaseProtos;
import org.apache.hadoop.hbase.util.Pair;

/**
 * Stands in for a FuzzyRowFilter, which has two faults that would show in an application. It
 * forgets its wildcards unless the JVM opens java.nio, as a region server's does. And in reverse it
 * loops for ever at a row that it has itself hinted at, if that row does not match.
 */
final class MendedFuzzyFilter extends FuzzyRowFilter {
  private static final byte FIXED = -1;
  private static final byte WILD = 0;
  private static final boolean FORGETS_WILDCARDS = forgetsWildcards();

  private final List<Pair<byte[], byte[]>> patterns;
  private final List<Pair<byte[], byte[]>> keys;
  private FuzzyRowFilter hints;
  private boolean rejected;

  private MendedFuzzyFilter(List<Pair<byte[], byte[]>> keys) {
    super(keys);
    this.keys = keys;
    this.patterns = patternsOf(keys);
  }

  /** Returns a filter that works here in place of one that has seen no row, however nested. */
  static Filter mend(Filter filter) throws IOException {
    Class<?> type = filter.getClass();
    if (type == FuzzyRowFilter.class) {
      return new MendedFuzzyFilter(keysOf(filter));
    } else if (type == SkipFilter.class) {
      return new SkipFilter(mend(((SkipFilter) filter).getFilter()));
    } else if (type == WhileMatchFilter.class) {
      return new WhileMatchFilter(mend(((WhileMatchFilter) filter).getFilter()));
    } else if (type == FilterList.class) {
      List<Filter> parts = new ArrayList<>();
      for (Filter part : ((FilterList) filter).getFilters()) {
        parts.add(mend(part));
      }
      return new FilterList(((FilterList) filter).getOperator(), parts);
    }
    return filter;
  }

  @Override
  public ReturnCode filterCell(Cell cell) {
    for (Pair<byte[], byte[]> pattern : patterns) {
      if (matches(cell, pattern.getFirst(), pattern.getSecond())) {
        return ReturnCode.INCLUDE;
      }
    }
    rejected = true;
    return ReturnCode.SEEK_NEXT_USING_HINT;
  }

  /** Asks HBase's own filter, which cannot loop the first time that it is asked. */
  @Override
  public Cell getNextCellHint(Cell cell) {
    if (hints == null || isReversed()) {
      hints = new FuzzyRowFilter(FORGETS_WILDCARDS ? patterns : keys);
      hints.setReversed(isReversed());
      // This puts its masks in their final form.
      hints.filterCell(cell);
    }
    return hints.getNextCellHint(cell);
  }

  @Override
  public boolean filterAllRemaining() {
    return hints != null && hints.filterAllRemaining();
  }

  @Override
  public boolean filterRow() {
    return rejected;
  }

  @Override
  public void reset() {
    rejected = false;
  }

  /** As in HBase, a row that is shorter than the key need match only as far as it goes. */
  private static boolean matches(Cell cell, byte[] key, byte[] mask) {
    for (int i = 0; i < Math.min(key.length, cell.getRowLength()); i++) {
      if (mask[i] == FIXED && cell.getRowArray()[cell.getRowOffset() + i] != key[i]) {
        return false;
      }
    }
    return true;
  }

  private static List<Pair<byte[], byte[]>> keysOf(Filter filter) throws IOException {
    List<Pair<byte[], byte[]>> keys = new ArrayList<>();
    for (HBaseProtos.BytesBytesPair key :
        FilterProtos.FuzzyRowFilter.parseFrom(filter.toByteArray()).getFuzzyKeysDataList()) {
      keys.add(new Pair<>(key.getFirst().toByteArray(), key.getSecond().toByteArray()));
    }
    return keys;
  }

  /** Returns keys and masks in the form that HBase computes its hints from. */
  private static List<Pair<byte[], byte[]>> patternsOf(List<Pair<byte[], byte[]>> keys) {
    List<Pair<byte[], byte[]>> patterns = new ArrayList<>();
    for (Pair<byte[], byte[]> given : keys) {
      byte[] key = given.getFirst().clone();
      byte[] mask = new byte[key.length];
      for (int i = 0; i < key.length; i++) {
        boolean wild = given.getSecond()[i] > 0;
        mask[i] = wild ? WILD : FIXED;
        key[i] = wild ? 0 : key[i];
      }
      patterns.add(new Pair<>(key, mask));
    }
    return patterns;
  }

  private static boolean forgetsWildcards() {
    Pair<byte[], byte[]> anyByte = new Pair<>(new byte[] {'?'}, new byte[] {1});
    byte[] name = {'a'};
    Cell cell = new KeyValue(name, name, name, name);
    return new FuzzyRowFilter(Collections.singletonList(anyByte)).filterCell(cell)
        != ReturnCode.INCLUDE;
  }
}

package io.paxoscp.hbase.internal.table;

import io.paxoscp.hbase.UnsupportedFeatureException;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.filter.ColumnCountGetFilter;
import org.apache.hadoop.hbase.filter.DependentColumnFilter;
import org.apache.hadoop.hbase.filter.Filter;
import org.apache.hadoop.hbase.filter.FilterList;
import org.apache.hadoop.hbase.filter.FuzzyRowFilter;
import org.apache.hadoop.hbase.filter.PageFilter;
import org.apache.hadoop.hbase.filter.SkipFilter;
import org.apache.hadoop.hbase.filter.TimestampsFilter;
import org.apache.hadoop.hbase.filter.WhileMatchFilter;

/**
 * A user's filter, in the form that HBase sends to a region server. Filters keep state, so each
 * read works on a copy, and the user's own object can be used again.
 */
final class FrozenFilter {
  private final Class<? extends Filter> type;
  private final byte[] serialized;
  private boolean watchesEveryRow;
  private boolean fuzzy;
  private boolean countsColumns;
  private long pageSize = Long.MAX_VALUE;

  private FrozenFilter(Filter filter) throws IOException {
    for (Filter part : parts(filter)) {
      inspect(part);
    }
    this.type = filter.getClass();
    this.serialized = filter.toByteArray();
  }

  /** Returns null for no filter. */
  static FrozenFilter of(Filter filter) throws IOException {
    return filter == null ? null : new FrozenFilter(filter);
  }

  /** Returns a copy that has seen no row. */
  Filter thaw() throws IOException {
    Filter copy = parse();
    return fuzzy ? MendedFuzzyFilter.mend(copy) : copy;
  }

  private Filter parse() throws DoNotRetryIOException {
    try {
      return (Filter) type.getMethod("parseFrom", byte[].class).invoke(null, (Object) serialized);
    } catch (ReflectiveOperationException e) {
      throw new DoNotRetryIOException(
          "Cannot copy the filter " + type.getName()
              + ". As in HBase, it needs toByteArray and a public static parseFrom",
          e);
    }
  }

  /** Reports whether a row that has none of a scan's columns may still change what it does. */
  boolean watchesEveryRow() {
    return watchesEveryRow;
  }

  /**
   * Reports whether a hint that one family gets holds for all. A ColumnCountGetFilter gives up for
   * the rest of a row only, and leaves the hints of a list to its other filters meanwhile.
   */
  boolean hintsForAllFamilies() {
    return !countsColumns;
  }

  /** Returns a guess at the most rows that it will let through. */
  long pageSize() {
    return pageSize;
  }

  private void inspect(Filter part) {
    if (part instanceof TimestampsFilter || part instanceof DependentColumnFilter) {
      throw new UnsupportedFeatureException(
          part.getClass().getSimpleName() + ", which compares timestamps");
    }
    if (part instanceof PageFilter) {
      pageSize = Math.min(pageSize, ((PageFilter) part).getPageSize());
    }
    fuzzy = fuzzy || part instanceof FuzzyRowFilter;
    boolean usersOwn = !part.getClass().getName().startsWith("org.apache.hadoop.hbase.filter.");
    countsColumns = countsColumns || part instanceof ColumnCountGetFilter;
    if (usersOwn || countsColumns || part instanceof WhileMatchFilter) {
      watchesEveryRow = true;
    }
  }

  /** Returns a filter and all that it wraps. */
  private static List<Filter> parts(Filter filter) {
    List<Filter> parts = new ArrayList<>();
    parts.add(filter);
    for (int i = 0; i < parts.size(); i++) {
      Filter part = parts.get(i);
      if (part instanceof FilterList) {
        parts.addAll(((FilterList) part).getFilters());
      } else if (part instanceof SkipFilter) {
        parts.add(((SkipFilter) part).getFilter());
      } else if (part instanceof WhileMatchFilter) {
        parts.add(((WhileMatchFilter) part).getFilter());
      }
    }
    return parts;
  }
}

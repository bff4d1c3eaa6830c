package io.paxoscp.hbase.table;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import org.apache.hadoop.hbase.CompareOperator;
import org.apache.hadoop.hbase.filter.BinaryComparator;
import org.apache.hadoop.hbase.filter.BinaryPrefixComparator;
import org.apache.hadoop.hbase.filter.BitComparator;
import org.apache.hadoop.hbase.filter.ByteArrayComparable;
import org.apache.hadoop.hbase.filter.ColumnCountGetFilter;
import org.apache.hadoop.hbase.filter.ColumnPaginationFilter;
import org.apache.hadoop.hbase.filter.ColumnPrefixFilter;
import org.apache.hadoop.hbase.filter.ColumnRangeFilter;
import org.apache.hadoop.hbase.filter.ColumnValueFilter;
import org.apache.hadoop.hbase.filter.FamilyFilter;
import org.apache.hadoop.hbase.filter.Filter;
import org.apache.hadoop.hbase.filter.FilterList;
import org.apache.hadoop.hbase.filter.FirstKeyOnlyFilter;
import org.apache.hadoop.hbase.filter.FuzzyRowFilter;
import org.apache.hadoop.hbase.filter.InclusiveStopFilter;
import org.apache.hadoop.hbase.filter.KeyOnlyFilter;
import org.apache.hadoop.hbase.filter.MultiRowRangeFilter;
import org.apache.hadoop.hbase.filter.MultipleColumnPrefixFilter;
import org.apache.hadoop.hbase.filter.PageFilter;
import org.apache.hadoop.hbase.filter.PrefixFilter;
import org.apache.hadoop.hbase.filter.QualifierFilter;
import org.apache.hadoop.hbase.filter.RandomRowFilter;
import org.apache.hadoop.hbase.filter.RegexStringComparator;
import org.apache.hadoop.hbase.filter.RowFilter;
import org.apache.hadoop.hbase.filter.SingleColumnValueExcludeFilter;
import org.apache.hadoop.hbase.filter.SingleColumnValueFilter;
import org.apache.hadoop.hbase.filter.SkipFilter;
import org.apache.hadoop.hbase.filter.SubstringComparator;
import org.apache.hadoop.hbase.filter.ValueFilter;
import org.apache.hadoop.hbase.filter.WhileMatchFilter;
import org.apache.hadoop.hbase.util.Bytes;
import org.apache.hadoop.hbase.util.Pair;

/** Draws HBase's own filters, alone and nested. */
final class Filters {
  /** What the filter is for. */
  enum Reading {
    ONE_ROW,
    FORWARD,
    REVERSED
  }

  private static final List<CompareOperator> OPERATORS =
      Arrays.asList(
          CompareOperator.LESS,
          CompareOperator.LESS_OR_EQUAL,
          CompareOperator.EQUAL,
          CompareOperator.NOT_EQUAL,
          CompareOperator.GREATER_OR_EQUAL,
          CompareOperator.GREATER);

  /**
   * These avoid two faults of HBase's. A reversed scan never ends if the row just past a prefix's
   * range exists. And a PrefixFilter reads beyond a short row, so "a" seems to follow "a\x00".
   */
  private static final List<byte[]> PREFIXES = Dice.all("\\x00", "a:", "ab", "b", "r", "zz");

  private static final List<Class<?>> JUMPERS =
      Arrays.asList(
          ColumnPaginationFilter.class,
          ColumnPrefixFilter.class,
          ColumnRangeFilter.class,
          FuzzyRowFilter.class,
          MultiRowRangeFilter.class,
          MultipleColumnPrefixFilter.class,
          PrefixFilter.class);

  private final Dice dice;
  private final boolean meetsDeletedRows;
  private final Reading reading;

  /**
   * HBase shows filters the rows that are deleted, until it compacts. For a read that may meet
   * such rows, this leaves out the filters that would end the scan there.
   */
  Filters(Dice dice, boolean meetsDeletedRows, Reading reading) {
    this.dice = dice;
    this.reading = reading;
    this.meetsDeletedRows = meetsDeletedRows;
  }

  static CompareOperator operator(Dice dice) {
    return dice.pick(OPERATORS);
  }

  /** A FilterList throws if it must compare a hint with none, so such lists are drawn again. */
  Filter any() {
    while (true) {
      Filter filter = nested(2, false);
      List<Boolean> hints = new ArrayList<>();
      findHints(filter, true, hints);
      if (hints.size() < 2 || !hints.contains(false)) {
        return filter;
      }
    }
  }

  /** Notes, for each filter that may ask for a jump, whether it always says where to. */
  private static void findHints(Filter filter, boolean heard, List<Boolean> hints) {
    if (filter instanceof FilterList) {
      ((FilterList) filter).getFilters().forEach(part -> findHints(part, heard, hints));
    } else if (filter instanceof SkipFilter) {
      findHints(((SkipFilter) filter).getFilter(), false, hints);
    } else if (filter instanceof WhileMatchFilter) {
      findHints(((WhileMatchFilter) filter).getFilter(), false, hints);
    } else if (JUMPERS.contains(filter.getClass())) {
      hints.add(heard && !(filter instanceof FuzzyRowFilter));
    }
  }

  private Filter nested(int depth, boolean inSkip) {
    if (depth == 0 || dice.flip()) {
      return dice.flip() ? ofRows(inSkip) : ofCells();
    }
    if (dice.oneIn(4)) {
      boolean skips = meetsDeletedRows || dice.flip();
      return skips
          ? new SkipFilter(nested(depth - 1, true))
          : new WhileMatchFilter(nested(depth - 1, inSkip));
    }
    FilterList list =
        new FilterList(
            dice.flip() ? FilterList.Operator.MUST_PASS_ALL : FilterList.Operator.MUST_PASS_ONE);
    for (int i = dice.oneIn(20) ? 0 : dice.between(1, 3); i > 0; i--) {
      list.addFilter(nested(depth - 1, inSkip));
    }
    return list;
  }

  private Filter ofRows(boolean inSkip) {
    switch (dice.below(9)) {
      case 0:
        return new RowFilter(operator(dice), comparator(dice.row()));
      case 1:
        return new PrefixFilter(dice.pick(PREFIXES));
      case 2:
        return new PageFilter(dice.below(5));
      case 3:
        return new InclusiveStopFilter(dice.row());
      case 4:
        // A SkipFilter does not pass on row keys, and without them this one throws.
        return inSkip ? fuzzy() : ranges();
      case 5:
        return fuzzy();
      case 6:
        // Any chance from 0 to 1 would be random.
        return new RandomRowFilter(dice.oneIn(4) ? -1 : 2);
      default:
        return ofOneColumn();
    }
  }

  private Filter ofCells() {
    switch (dice.below(12)) {
      case 0:
        return new FamilyFilter(operator(dice), comparator(dice.goodFamily()));
      case 1:
        return new QualifierFilter(operator(dice), comparator(dice.qualifier()));
      case 2:
        return new ValueFilter(operator(dice), comparator(dice.value()));
      case 3:
        return new ValueFilter(
            dice.flip() ? CompareOperator.EQUAL : CompareOperator.NOT_EQUAL, matcher());
      case 4:
        return new ColumnPrefixFilter(dice.qualifier());
      case 5:
        return new MultipleColumnPrefixFilter(
            new byte[][] {Dice.bytes(dice.flip() ? "q" : ":"), Dice.bytes("\\xFF")});
      case 6:
        return new ColumnRangeFilter(
            dice.oneIn(4) ? null : dice.qualifier(),
            dice.flip(),
            dice.oneIn(4) ? null : dice.qualifier(),
            dice.flip());
      case 7:
        return dice.flip()
            ? new ColumnPaginationFilter(dice.below(4), dice.below(3))
            : new ColumnPaginationFilter(dice.below(4), dice.qualifier());
      case 8:
        return new FirstKeyOnlyFilter();
      case 9:
        return new KeyOnlyFilter(dice.flip());
      case 10:
        return meetsDeletedRows ? new KeyOnlyFilter() : new ColumnCountGetFilter(dice.below(12));
      default:
        return new ColumnValueFilter(
            dice.goodFamily(), dice.qualifier(), operator(dice), comparator(dice.value()));
    }
  }

  private Filter ofOneColumn() {
    byte[] family = dice.goodFamily();
    byte[] qualifier = dice.qualifier();
    ByteArrayComparable value = comparator(dice.value());
    SingleColumnValueFilter filter =
        dice.oneIn(3)
            ? new SingleColumnValueExcludeFilter(family, qualifier, operator(dice), value)
            : new SingleColumnValueFilter(family, qualifier, operator(dice), value);
    filter.setFilterIfMissing(dice.flip());
    filter.setLatestVersionOnly(dice.flip());
    return filter;
  }

  private Filter ranges() {
    List<MultiRowRangeFilter.RowRange> ranges = new ArrayList<>();
    for (int i = dice.between(1, 3); i > 0; i--) {
      List<byte[]> ends = dice.rows(2);
      ends.sort(Bytes.BYTES_COMPARATOR);
      ranges.add(
          new MultiRowRangeFilter.RowRange(ends.get(0), dice.flip(), ends.get(1), dice.flip()));
    }
    return new MultiRowRangeFilter(ranges);
  }

  private Filter fuzzy() {
    List<Pair<byte[], byte[]>> keys = new ArrayList<>();
    for (int i = dice.between(1, 2); i > 0; i--) {
      // In reverse, as with the prefixes, the row just past the matches must not exist.
      boolean reversed = reading == Reading.REVERSED;
      byte[] key = dice.pick(reversed ? Dice.all("r1", "bb") : Dice.all("ab", "r1", "b\\xFF"));
      // A leading wildcard matches every row of one byte, but its hints jump over some of them.
      boolean fixedStart = reading != Reading.ONE_ROW || dice.flip();
      keys.add(new Pair<>(key, fixedStart ? new byte[] {0, 1} : new byte[] {1, 0}));
    }
    return new FuzzyRowFilter(keys);
  }

  private ByteArrayComparable comparator(byte[] bytes) {
    return dice.oneIn(4) ? new BinaryPrefixComparator(bytes) : new BinaryComparator(bytes);
  }

  private ByteArrayComparable matcher() {
    switch (dice.below(3)) {
      case 0:
        return new SubstringComparator("byte");
      case 1:
        return new RegexStringComparator("^[vw]");
      default:
        return new BitComparator(new byte[] {(byte) 0x80}, BitComparator.BitwiseOp.AND);
    }
  }
}

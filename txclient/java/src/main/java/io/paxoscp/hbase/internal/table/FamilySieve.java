package io.paxoscp.hbase.internal.table;

import java.io.IOException;
import java.util.List;
import java.util.NavigableSet;
import java.util.Objects;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.CellComparator;
import org.apache.hadoop.hbase.CellUtil;
import org.apache.hadoop.hbase.filter.Filter;

/**
 * Passes one family's cells through a filter. A region server reads each family by itself, so a
 * filter's "next row", its hints and its "no more" each move only the family that it was shown.
 */
final class FamilySieve {
  private static final CellComparator ORDER = CellComparator.getInstance();

  private final SieveRules rules;
  private final Filter filter;
  private final NavigableSet<byte[]> qualifiers;
  private final boolean essential;
  private Cell hint;
  private boolean closed;

  FamilySieve(SieveRules rules, Filter filter, byte[] family) throws IOException {
    this.rules = rules;
    this.filter = filter;
    this.qualifiers = rules.qualifiers.get(family);
    this.essential = !rules.onDemand || filter.isFamilyEssential(family);
  }

  /** Reports whether the filter judges a row by this family. */
  boolean isEssential() {
    return essential;
  }

  /** Returns where the filter last asked to go, or null. */
  Cell hint() {
    return hint;
  }

  /** Reports whether a cell is still to come, and has not been jumped over. */
  boolean reaches(Cell cell) {
    if (closed || hint == null) {
      return !closed;
    }
    int rows = ORDER.compareRows(cell, hint);
    if (rows == 0) {
      return ORDER.compare(cell, hint) >= 0;
    }
    return rules.reversed ? rows < 0 : rows > 0;
  }

  /** Adds to {@code kept} what passes of the family's cells in one row. */
  void sift(List<Cell> cells, List<Cell> kept) throws IOException {
    long included = 0;
    for (Cell cell : cells) {
      if (!reaches(cell) || closeIfDone() || !isNamed(cell)) {
        continue;
      }
      Filter.ReturnCode code = Objects.requireNonNull(filter.filterCell(cell), "no return code");
      if (includes(code)) {
        Cell shown = filter.transformCell(cell);
        included++;
        if (included > rules.familyOffset) {
          kept.add(shown);
          if (rules.familyLimit >= 0 && included - rules.familyOffset >= rules.familyLimit) {
            return;
          }
        }
      }
      if (code == Filter.ReturnCode.NEXT_ROW
          || code == Filter.ReturnCode.INCLUDE_AND_SEEK_NEXT_ROW) {
        break;
      }
      if (code == Filter.ReturnCode.SEEK_NEXT_USING_HINT) {
        follow(cell, filter.getNextCellHint(cell));
      }
    }
    closeIfDone();
  }

  private boolean closeIfDone() throws IOException {
    closed = closed || filter.filterAllRemaining();
    return closed;
  }

  private boolean isNamed(Cell cell) {
    return qualifiers == null || qualifiers.contains(CellUtil.cloneQualifier(cell));
  }

  /** Takes a hint, unless it points against the scan's direction. */
  private void follow(Cell from, Cell to) {
    if (to == null) {
      return;
    }
    if (rules.reversed ? ORDER.compareRows(to, from) < 0 : ORDER.compare(to, from) > 0) {
      hint = to;
    }
  }

  private static boolean includes(Filter.ReturnCode code) {
    return code == Filter.ReturnCode.INCLUDE
        || code == Filter.ReturnCode.INCLUDE_AND_NEXT_COL
        || code == Filter.ReturnCode.INCLUDE_AND_SEEK_NEXT_ROW;
  }
}

package io.paxoscp.hbase.internal.table;

import java.io.IOException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.CellComparator;
import org.apache.hadoop.hbase.CellUtil;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.filter.Filter;
import org.apache.hadoop.hbase.filter.FilterList;
import org.apache.hadoop.hbase.util.Bytes;

/**
 * Passes the rows of one read through its filter and its limits per family. Filters keep state, so
 * their answers depend on being called in just the order that a region server calls them.
 */
final class Sieve {
  private final SieveRules rules;
  private final Filter filter;
  private final Map<byte[], FamilySieve> families = new TreeMap<>(Bytes.BYTES_COMPARATOR);
  private boolean done;

  Sieve(SieveRules rules) throws IOException {
    this.rules = rules;
    this.filter = rules.filter == null ? new FilterList() : rules.filter.thaw();
    if (rules.reversed) {
      filter.setReversed(true);
    }
  }

  /** Returns what passes of a row that is read by itself. */
  static List<Cell> siftOne(SieveRules rules, List<Cell> row) throws IOException {
    return rules.keepsAll() ? row : new Sieve(rules).sift(row);
  }

  /** Refuses the scans of these families that a region server refuses. */
  void checkScan(Collection<byte[]> scanned) throws IOException {
    if (rules.batch > 0 && filter.hasFilterRow()) {
      throw new DoNotRetryIOException("A scan cannot have a batch and a filter of whole rows");
    }
    for (byte[] name : scanned) {
      if (rules.reversed && !family(name).isEssential()) {
        throw new DoNotRetryIOException(
            "A reversed scan cannot load families on demand."
                + " Call setLoadColumnFamiliesOnDemand(false)");
      }
    }
  }

  /** Returns what passes of the next row, whose cells are in HBase's order. */
  List<Cell> sift(List<Cell> row) throws IOException {
    if (rules.keepsAll()) {
      return row;
    }
    try {
      return siftFamilies(row);
    } catch (RuntimeException e) {
      throw new DoNotRetryIOException("The filter " + filter.getClass().getName() + " failed", e);
    }
  }

  /** Reports whether the filter will pass no later row. */
  boolean isDone() {
    return done;
  }

  /** Returns the furthest row that the filter has asked to jump to, or null. */
  byte[] hintedRow() {
    if (rules.filter == null || !rules.filter.hintsForAllFamilies()) {
      return null;
    }
    Cell furthest = null;
    for (FamilySieve family : families.values()) {
      Cell hint = family.hint();
      if (hint != null && (furthest == null || isBeyond(hint, furthest))) {
        furthest = hint;
      }
    }
    return furthest == null ? null : CellUtil.cloneRow(furthest);
  }

  private boolean isBeyond(Cell cell, Cell other) {
    int order = CellComparator.getInstance().compareRows(cell, other);
    return rules.reversed ? order < 0 : order > 0;
  }

  private List<Cell> siftFamilies(List<Cell> row) throws IOException {
    Map<FamilySieve, List<Cell>> essential = new LinkedHashMap<>();
    Map<FamilySieve, List<Cell>> others = new LinkedHashMap<>();
    for (Cell cell : row) {
      FamilySieve family = family(CellUtil.cloneFamily(cell));
      if (family.reaches(cell)) {
        Map<FamilySieve, List<Cell>> side = family.isEssential() ? essential : others;
        side.computeIfAbsent(family, unused -> new ArrayList<>()).add(cell);
      }
    }
    if (essential.isEmpty()) {
      return Collections.emptyList();
    }
    Cell first = essential.values().iterator().next().get(0);
    List<Cell> kept = new ArrayList<>();
    if (!filter.filterAllRemaining() && !filter.filterRowKey(first)) {
      judge(essential, others, kept);
    } else if (filter.filterAllRemaining()) {
      done = true;
      return kept;
    } else if (!rules.reversed) {
      // Going forward, a region server shows the filter even the cells of a row that it rejected.
      siftEach(essential, new ArrayList<>());
    }
    filter.reset();
    done = filter.filterAllRemaining();
    return kept;
  }

  /** Fills {@code kept} from a row whose key has passed. */
  private void judge(
      Map<FamilySieve, List<Cell>> essential, Map<FamilySieve, List<Cell>> others, List<Cell> kept)
      throws IOException {
    siftEach(essential, kept);
    boolean empty = kept.isEmpty();
    boolean rejected;
    if (filter.hasFilterRow()) {
      filter.filterRowCells(kept);
      rejected = !kept.isEmpty() && filter.filterRow();
    } else {
      rejected = !empty && filter.filterRow();
    }
    if (empty || rejected) {
      // Full batches have left a region server before it asks about the row.
      int sent = rules.batch > 0 ? kept.size() - kept.size() % rules.batch : 0;
      kept.subList(sent, kept.size()).clear();
    } else if (!others.isEmpty()) {
      siftEach(others, kept);
      kept.sort(CellComparator.getInstance());
    }
  }

  private static void siftEach(Map<FamilySieve, List<Cell>> cells, List<Cell> kept)
      throws IOException {
    for (Map.Entry<FamilySieve, List<Cell>> entry : cells.entrySet()) {
      entry.getKey().sift(entry.getValue(), kept);
    }
  }

  private FamilySieve family(byte[] name) throws IOException {
    FamilySieve family = families.get(name);
    if (family == null) {
      family = new FamilySieve(rules, filter, name);
      families.put(name, family);
    }
    return family;
  }
}

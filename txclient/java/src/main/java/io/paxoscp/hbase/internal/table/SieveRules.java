package io.paxoscp.hbase.internal.table;

import java.io.IOException;
import java.util.Map;
import java.util.NavigableSet;
import java.util.TreeMap;
import java.util.TreeSet;
import org.apache.hadoop.hbase.client.Get;
import org.apache.hadoop.hbase.client.Query;
import org.apache.hadoop.hbase.client.Scan;
import org.apache.hadoop.hbase.filter.Filter;
import org.apache.hadoop.hbase.util.Bytes;

/** What a read asks of each row beyond its columns, as it stood when the call was made. */
final class SieveRules {
  /** Null if there is none. */
  final FrozenFilter filter;

  /** The most cells of a family in a row, or negative for all. */
  final int familyLimit;

  /** How many cells of each family in a row are passed over. */
  final int familyOffset;

  /** The most cells in a result, or not positive for whole rows. */
  final int batch;

  final boolean reversed;

  /** Whether the families that the filter does not need are read only for rows that it passes. */
  final boolean onDemand;

  /** The named qualifiers by family, where more than those is fetched. */
  final Map<byte[], NavigableSet<byte[]>> qualifiers = new TreeMap<>(Bytes.BYTES_COMPARATOR);

  SieveRules(Get get) throws IOException {
    filter = FrozenFilter.of(get.getFilter());
    familyLimit = get.getMaxResultsPerColumnFamily();
    familyOffset = Math.max(0, get.getRowOffsetPerColumnFamily());
    batch = 0;
    reversed = false;
    onDemand = loadsOnDemand(get);
  }

  SieveRules(Scan scan) throws IOException {
    filter = FrozenFilter.of(scan.getFilter());
    familyLimit = scan.getMaxResultsPerColumnFamily();
    familyOffset = Math.max(0, scan.getRowOffsetPerColumnFamily());
    batch = scan.getBatch();
    reversed = scan.isReversed();
    onDemand = loadsOnDemand(scan);
    if (needsWholeFamilies()) {
      scan.getFamilyMap().forEach(this::keepOnly);
    }
  }

  /** The rules for the filter of a checkAndMutate. */
  SieveRules(Filter condition) throws IOException {
    filter = FrozenFilter.of(condition);
    familyLimit = -1;
    familyOffset = 0;
    batch = 0;
    reversed = false;
    onDemand = false;
  }

  /** Reports whether every cell that is fetched is returned. */
  boolean keepsAll() {
    return filter == null && familyLimit < 0 && familyOffset == 0;
  }

  /** Reports whether a scan must also fetch the rows that have only other columns of a family. */
  boolean needsWholeFamilies() {
    return filter != null && filter.watchesEveryRow();
  }

  private void keepOnly(byte[] family, NavigableSet<byte[]> named) {
    if (named != null && !named.isEmpty()) {
      NavigableSet<byte[]> copy = new TreeSet<>(Bytes.BYTES_COMPARATOR);
      copy.addAll(named);
      qualifiers.put(family, copy);
    }
  }

  /** A region server does so unless it is told not to. */
  private static boolean loadsOnDemand(Query query) {
    return !Boolean.FALSE.equals(query.getLoadColumnFamiliesOnDemandValue());
  }
}

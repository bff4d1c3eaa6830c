package io.paxoscp.hbase.table;

import java.io.IOException;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.CellUtil;
import org.apache.hadoop.hbase.client.Delete;
import org.apache.hadoop.hbase.client.Get;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.Result;
import org.apache.hadoop.hbase.client.Table;

/**
 * Two of HBase's answers depend on whether it has compacted yet. A real compaction is too slow to
 * run between calls, so these have its effect on one row, and leave what a plain get sees.
 */
final class Compaction {
  private Compaction() {}

  /** Until then, deleting the newest version uncovers an older one, even with VERSIONS 1. */
  static void dropOlderVersions(Table table, byte[] row) throws IOException, InterruptedException {
    Result stored = table.get(new Get(row));
    if (stored.isEmpty()) {
      return;
    }
    Delete all = new Delete(row);
    Put again = new Put(row);
    for (Cell cell : stored.rawCells()) {
      byte[] family = CellUtil.cloneFamily(cell);
      byte[] qualifier = CellUtil.cloneQualifier(cell);
      all.addColumns(family, qualifier);
      again.addColumn(family, qualifier, CellUtil.cloneValue(cell));
    }
    table.delete(all);
    RealHBase.awaitClock(0);
    table.put(again);
    RealHBase.awaitClock(0);
  }

  /**
   * Until then, a filter's hint at a cell with the empty qualifier jumps over the family's delete
   * marker, and deleted cells come back. So each gets a marker of its own.
   */
  static void dropDeletedCells(Table table, byte[] row) throws IOException, InterruptedException {
    Result stored = table.get(new Get(row));
    Delete absent = new Delete(row);
    for (byte[] family : Dice.FAMILIES) {
      for (byte[] qualifier : Dice.QUALIFIERS) {
        if (!stored.containsColumn(family, qualifier)) {
          absent.addColumns(family, qualifier);
        }
      }
      if (!stored.containsColumn(family, Dice.COUNTER)) {
        absent.addColumns(family, Dice.COUNTER);
      }
    }
    if (!absent.isEmpty()) {
      table.delete(absent);
      RealHBase.awaitClock(0);
    }
  }
}

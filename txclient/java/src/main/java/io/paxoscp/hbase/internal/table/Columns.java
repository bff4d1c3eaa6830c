package io.paxoscp.hbase.internal.table;

import com.google.protobuf.ByteString;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.CellComparator;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.HConstants;
import org.apache.hadoop.hbase.KeyValue;
import org.apache.hadoop.hbase.util.Bytes;

/** Translates between HBase's columns and attributes, which are named FAMILY:QUALIFIER. */
final class Columns {
  private static final byte COLON = ':';

  private Columns() {}

  /** Reports whether HBase could have such a family. Any other would split wrongly. */
  static boolean isFamily(byte[] family) {
    return family.length > 0 && family.length <= Byte.MAX_VALUE && !Bytes.contains(family, COLON);
  }

  /** Returns what all attributes of a family start with. */
  static ByteString prefix(byte[] family) {
    return attr(family, null);
  }

  /** Returns a column's attribute. A null qualifier is the empty one. */
  static ByteString attr(byte[] family, byte[] qualifier) {
    byte[] name = qualifier == null ? HConstants.EMPTY_BYTE_ARRAY : qualifier;
    return attr(family, name, 0, name.length);
  }

  /** Returns the attribute of a cell's qualifier in a family. */
  static ByteString attrOf(byte[] family, Cell cell) {
    return attr(
        family, cell.getQualifierArray(), cell.getQualifierOffset(), cell.getQualifierLength());
  }

  private static ByteString attr(byte[] family, byte[] qualifier, int offset, int length) {
    byte[] attr = new byte[family.length + 1 + length];
    System.arraycopy(family, 0, attr, 0, family.length);
    attr[family.length] = COLON;
    System.arraycopy(qualifier, offset, attr, family.length + 1, length);
    return ByteString.copyFrom(attr);
  }

  /** Returns a stored row in HBase's order, where "f:z" comes before "f1:a". */
  static List<Cell> cells(ByteString key, List<io.paxoscp.v1.Cell> stored)
      throws DoNotRetryIOException {
    byte[] row = key.toByteArray();
    List<Cell> cells = new ArrayList<>(stored.size());
    for (io.paxoscp.v1.Cell cell : stored) {
      cells.add(cell(row, cell.getAttr(), cell.getValue().toByteArray()));
    }
    cells.sort(CellComparator.getInstance());
    return cells;
  }

  /**
   * Returns one cell. It has the timestamp that means "now", so a Put accepts it. Other clients
   * can write cells that HBase could not hold, and those are refused rather than hidden.
   */
  static Cell cell(byte[] row, ByteString attr, byte[] value) throws DoNotRetryIOException {
    if (row.length == 0) {
      throw new DoNotRetryIOException(
          "A row has the empty key, which HBase cannot show. Start the scan at \\x00 to pass it");
    }
    byte[] name = attr.toByteArray();
    int colon = Bytes.indexOf(name, COLON);
    if (colon < 1 || colon > Byte.MAX_VALUE) {
      throw new DoNotRetryIOException(
          "Row " + Bytes.toStringBinary(row) + " has the attribute " + Bytes.toStringBinary(name)
              + ", which is not FAMILY:QUALIFIER. Name the families to read the rest");
    }
    return new KeyValue(
        row, 0, row.length,
        name, 0, colon,
        name, colon + 1, name.length - colon - 1,
        HConstants.LATEST_TIMESTAMP, KeyValue.Type.Put,
        value, 0, value.length);
  }
}

package io.paxoscp.hbase.internal.table;

import com.google.protobuf.ByteString;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.CellComparator;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.client.Append;
import org.apache.hadoop.hbase.client.Increment;
import org.apache.hadoop.hbase.client.Mutation;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.util.Bytes;

/** One cell of a put, an increment or an append. */
final class Edit {
  enum Kind {
    PUT,
    INCREMENT,
    APPEND
  }

  final Kind kind;
  final ByteString attr;
  final ByteString operand;

  /** Whether the new value is part of the answer. */
  final boolean returned;

  private Edit(Kind kind, ByteString attr, ByteString operand, boolean returned) {
    this.kind = kind;
    this.attr = attr;
    this.operand = operand;
    this.returned = returned;
  }

  /** Adds a mutation's cells to a list, in the order in which HBase applies and returns them. */
  static void addAll(Mutation mutation, List<Edit> edits) {
    if (mutation instanceof Put) {
      addAll(mutation, Kind.PUT, false, edits);
    } else if (mutation instanceof Increment) {
      addAll(mutation, Kind.INCREMENT, ((Increment) mutation).isReturnResults(), edits);
    } else if (mutation instanceof Append) {
      addAll(mutation, Kind.APPEND, ((Append) mutation).isReturnResults(), edits);
    } else {
      throw new IllegalArgumentException("Unknown mutation " + mutation.getClass().getName());
    }
  }

  private static void addAll(Mutation mutation, Kind kind, boolean returned, List<Edit> edits) {
    for (Map.Entry<byte[], List<Cell>> family : mutation.getFamilyCellMap().entrySet()) {
      List<Cell> cells = family.getValue();
      if (kind != Kind.PUT) {
        cells = new ArrayList<>(cells);
        cells.sort(CellComparator.getInstance()::compareQualifiers);
      }
      for (Cell cell : cells) {
        Features.check(mutation, cell);
        edits.add(new Edit(kind, Columns.attrOf(family.getKey(), cell), valueOf(cell), returned));
      }
    }
  }

  private static ByteString valueOf(Cell cell) {
    return ByteString.copyFrom(cell.getValueArray(), cell.getValueOffset(), cell.getValueLength());
  }

  /** Returns an increment's amount. */
  long delta() throws DoNotRetryIOException {
    return toLong(operand);
  }

  /** Returns the cell's new value, given the stored one or null. */
  ByteString applyTo(ByteString stored) throws DoNotRetryIOException {
    if (kind == Kind.INCREMENT) {
      long before = stored == null ? 0 : toLong(stored);
      return ByteString.copyFrom(Bytes.toBytes(before + delta()));
    }
    return kind == Kind.APPEND && stored != null ? stored.concat(operand) : operand;
  }

  private long toLong(ByteString value) throws DoNotRetryIOException {
    if (value.size() != Long.BYTES) {
      throw new DoNotRetryIOException(
          "Cannot increment " + Bytes.toStringBinary(attr.toByteArray())
              + ": a long has 8 bytes, and not " + value.size());
    }
    return Bytes.toLong(value.toByteArray());
  }
}

package io.paxoscp.hbase.internal.table;

import com.google.protobuf.ByteString;
import io.paxoscp.v1.ScanRequest;
import java.util.Comparator;
import org.apache.hadoop.hbase.client.Scan;

/** The keys that a scan has yet to fetch: from one key up to, but not including, another. */
final class KeyRange {
  private static final Comparator<ByteString> ORDER =
      ByteString.unsignedLexicographicalComparator();
  private static final ByteString ZERO = ByteString.copyFrom(new byte[1]);

  private final boolean reversed;
  private ByteString from = ByteString.EMPTY;

  /** Null for no end. */
  private ByteString to;

  /** Takes a scan's bounds. An empty one is no bound, and a reversed scan starts at the top. */
  KeyRange(Scan scan) {
    reversed = scan.isReversed();
    byte[] low = reversed ? scan.getStopRow() : scan.getStartRow();
    byte[] high = reversed ? scan.getStartRow() : scan.getStopRow();
    if (low != null && low.length > 0) {
      boolean included = reversed ? scan.includeStopRow() : scan.includeStartRow();
      from = included ? at(low) : after(low);
    }
    if (high != null && high.length > 0) {
      boolean included = reversed ? scan.includeStartRow() : scan.includeStopRow();
      to = included ? after(high) : at(high);
    }
  }

  boolean isEmpty() {
    return to != null && ORDER.compare(from, to) >= 0;
  }

  /** Returns a request for the range. */
  ScanRequest.Builder request() {
    return ScanRequest.newBuilder()
        .setStart(from)
        .setStop(to == null ? ByteString.EMPTY : to)
        .setReverse(reversed);
  }

  /** Moves past a page, given where the service says that the range goes on. */
  void resumeAt(ByteString next) {
    if (next.isEmpty()) {
      to = from;
    } else if (reversed) {
      to = next;
    } else {
      from = next;
    }
  }

  /** Drops the keys that the scan would meet before a row. */
  void skipTo(byte[] row) {
    if (!reversed && ORDER.compare(at(row), from) > 0) {
      from = at(row);
    } else if (reversed && (to == null || ORDER.compare(after(row), to) < 0)) {
      to = after(row);
    }
  }

  private static ByteString at(byte[] row) {
    return row.length > Limits.KEY_BYTES ? after(row) : ByteString.copyFrom(row);
  }

  /** Returns the least bound above a row. No key is longer than the limit, so the rest is cut. */
  private static ByteString after(byte[] row) {
    return ByteString.copyFrom(row, 0, Math.min(row.length, Limits.KEY_BYTES)).concat(ZERO);
  }
}

package io.paxoscp.hbase.internal.table;

import com.google.protobuf.ByteString;
import org.apache.hadoop.hbase.DoNotRetryIOException;

/**
 * The service's limits. Its own refusal would end a whole transaction, so the client looks first
 * and refuses only the one call.
 */
final class Limits {
  static final int KEY_BYTES = 4 << 10;
  static final int ATTR_BYTES = 1 << 10;
  static final int VALUE_BYTES = 1 << 20;
  static final int TRANSACTION_BYTES = 4 << 20;
  static final int TRANSACTION_ADDS = 4096;

  /** What each read and write counts for, besides its own bytes. */
  private static final int OVERHEAD_BYTES = 16;

  private Limits() {}

  /** Returns what a read or write of a cell takes of a transaction, without the value. */
  static long cost(ByteString key, ByteString attr) {
    return OVERHEAD_BYTES + key.size() + attr.size();
  }

  static void checkKey(ByteString key) throws DoNotRetryIOException {
    check("row key", key.size(), KEY_BYTES);
  }

  static void checkAttr(ByteString attr) throws DoNotRetryIOException {
    check("column name", attr.size(), ATTR_BYTES);
  }

  static void checkValue(ByteString value) throws DoNotRetryIOException {
    check("value", value.size(), VALUE_BYTES);
  }

  private static void check(String what, int size, int limit) throws DoNotRetryIOException {
    if (size > limit) {
      throw new DoNotRetryIOException(
          "A " + what + " of " + size + " bytes is over paxoscp's limit of " + limit);
    }
  }
}

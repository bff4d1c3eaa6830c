package io.paxoscp.hbase;

import org.apache.hadoop.hbase.HBaseIOException;

/**
 * A transaction had no effect, and never will. It met a conflict, lost its site, sat idle for too
 * long or saw a table change. Run it again from the start.
 */
public final class TransactionAbortedException extends HBaseIOException {
  private static final long serialVersionUID = 1L;

  /**
   * Says why the transaction ended.
   *
   * @param why the reason, in words
   * @param cause the failure behind it, or null
   */
  public TransactionAbortedException(String why, Throwable cause) {
    super("the transaction was aborted: " + why, cause);
  }
}

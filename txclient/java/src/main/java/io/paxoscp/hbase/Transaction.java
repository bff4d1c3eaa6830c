package io.paxoscp.hbase;

import java.io.IOException;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.Table;

/**
 * A serializable transaction over any tables. Its reads see its own writes, and nobody else does
 * before it commits. Threads may share one, and their calls then take turns.
 */
public interface Transaction extends AutoCloseable {
  /**
   * Returns a table whose calls are part of this transaction. It and its scanners work until the
   * transaction ends, and need not be closed.
   *
   * @param name any table's name
   * @return the table
   */
  Table getTable(TableName name);

  /**
   * Makes all the writes take effect. After any exception but {@link UnknownOutcomeException},
   * none did.
   *
   * @throws TransactionAbortedException if it may succeed when run again from the start
   * @throws UnknownOutcomeException if time ran out, or the thread was interrupted, before any site
   *     said whether it committed
   * @throws IOException if it was refused, or has ended already
   * @throws IllegalStateException inside {@link PaxosConnection#transact}, which commits by itself
   */
  void commit() throws IOException;

  /**
   * Ends the transaction without effect. It does nothing to one that has ended.
   *
   * @throws IllegalStateException inside {@link PaxosConnection#transact}: throw an exception there
   */
  void rollback();

  /** Rolls back, unless the transaction has ended or belongs to a {@link TransactionBody}. */
  @Override
  void close();
}

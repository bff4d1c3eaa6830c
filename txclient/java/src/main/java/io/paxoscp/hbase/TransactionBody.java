package io.paxoscp.hbase;

import java.io.IOException;

/**
 * The work of {@link PaxosConnection#transact}. It may run several times, and a run that is thrown
 * away may have read old or inconsistent rows. So it should act only through its transaction.
 *
 * @param <T> the type of its result
 */
@FunctionalInterface
public interface TransactionBody<T> {
  /**
   * Does the work once.
   *
   * @param tx this run's transaction
   * @return the result, which the caller gets if this run commits
   * @throws IOException to roll back, as any other exception does
   */
  T run(Transaction tx) throws IOException;
}

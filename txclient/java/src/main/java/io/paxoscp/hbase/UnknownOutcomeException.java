package io.paxoscp.hbase;

import org.apache.hadoop.hbase.DoNotRetryIOException;

/**
 * A transaction or a single write may have committed, or may yet. Before repeating it, pass its
 * group and id to {@link PaxosConnection#settle}.
 */
public final class UnknownOutcomeException extends DoNotRetryIOException {
  private static final long serialVersionUID = 1L;

  /** The group in whose log the id has its meaning. */
  private final String group;

  /** The transaction's id. */
  private final String id;

  /**
   * Names the transaction.
   *
   * @param group one of its groups
   * @param id its id in that group
   * @param cause what kept the connection from learning the outcome
   */
  public UnknownOutcomeException(String group, String id, Throwable cause) {
    super(
        "transaction " + id + " in " + group + " may or may not have committed: "
            + cause.getMessage(),
        cause);
    this.group = group;
    this.id = id;
  }

  /**
   * Returns the group that the id belongs to.
   *
   * @return the name of one of the transaction's tables
   */
  public String getGroup() {
    return group;
  }

  /**
   * Returns the transaction's id.
   *
   * @return text that any connection to the cluster can settle
   */
  public String getId() {
    return id;
  }
}

package io.paxoscp.hbase.internal;

import io.paxoscp.v1.Operation;
import io.paxoscp.v1.OperationResult;
import io.paxoscp.v1.Sum;
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.TableDescriptor;

/**
 * Where a table's calls run: each in a transaction of its own, or all in the application's.
 *
 * <p>The table knows HBase's rules, and the scope knows sites, reruns and outcomes.
 */
public interface Scope {
  /**
   * Returns a table's schema, from a cache unless {@code fresh}. Look at a fresh one before
   * refusing a call. It throws HBase's exceptions for a table that is unknown or disabled.
   */
  Schema schema(TableName table, boolean fresh) throws IOException;

  /** Returns a table's descriptor as it is now, even if the table is disabled. */
  TableDescriptor descriptor(TableName table) throws IOException;

  /**
   * Runs one call of a table atomically. Outside a transaction it commits the call exactly once,
   * and may run it several times for that. The call must throw its refusals before it writes.
   */
  <T> Done<T> run(TableName table, Call<T> call) throws IOException;

  /** Runs a call that makes one {@link Steps#read} and no write, which is cheaper than a run. */
  <T> T read(TableName table, Call<T> call) throws IOException;

  /** Reports whether calls are part of the application's transaction, and so get no sums. */
  boolean inTransaction();

  /** One call of a table. */
  interface Call<T> {
    /** Does the call's work, and returns its answer. */
    T apply(Steps steps) throws IOException;
  }

  /** A transaction's side in one table. It fills in each operation's group and table version. */
  interface Steps {
    /** Runs gets and scans, which see the writes before them. */
    List<OperationResult> read(List<Operation> operations) throws IOException;

    /** Queues a put, a delete or an add. */
    void write(Operation operation) throws IOException;
  }

  /** A call that has ended. */
  final class Done<T> {
    private final T answer;
    private final List<Sum> sums;

    /** Takes what the call returned, and what its adds came to. */
    public Done(T answer, List<Sum> sums) {
      this.answer = answer;
      this.sums = sums;
    }

    /** Returns what the call's last run returned. */
    public T answer() {
      return answer;
    }

    /** Returns the sums of cells that the call only added to, if the user may read them. */
    public List<Sum> sums() {
      return sums;
    }
  }
}

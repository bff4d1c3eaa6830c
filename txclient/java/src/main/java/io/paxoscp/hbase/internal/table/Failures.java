package io.paxoscp.hbase.internal.table;

import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.TableNotEnabledException;
import org.apache.hadoop.hbase.TableNotFoundException;
import org.apache.hadoop.hbase.client.RetriesExhaustedWithDetailsException;
import org.apache.hadoop.hbase.client.Row;

/** Tells a scope's failures apart, and reports failures as HBase's batches do. */
final class Failures {
  private Failures() {}

  /**
   * Reports whether the service refused an operation and committed nothing. Subclasses mean other
   * things, and after some of them the run may have committed.
   */
  static boolean isRefusal(IOException failure) {
    return failure.getClass() == DoNotRetryIOException.class;
  }

  /** Reports whether the table is unknown or disabled. */
  static boolean isAboutTable(IOException failure) {
    return failure instanceof TableNotFoundException || failure instanceof TableNotEnabledException;
  }

  /** Returns the exception that names each failed action with its cause. */
  static RetriesExhaustedWithDetailsException detailed(List<Throwable> causes, List<Row> actions) {
    List<String> servers = new ArrayList<>(Collections.nCopies(causes.size(), "paxoscp"));
    return new RetriesExhaustedWithDetailsException(causes, actions, servers);
  }

  /** Returns the exception for actions that have failed together. */
  static RetriesExhaustedWithDetailsException detailed(
      IOException cause, List<? extends Row> actions) {
    List<Throwable> causes = new ArrayList<>(Collections.nCopies(actions.size(), cause));
    return detailed(causes, new ArrayList<>(actions));
  }
}

package io.paxoscp.hbase.internal.table;

import io.paxoscp.hbase.UnsupportedFeatureException;
import io.paxoscp.hbase.internal.Scope;
import io.paxoscp.hbase.internal.table.Action.Answer;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.CheckAndMutate;
import org.apache.hadoop.hbase.client.Get;
import org.apache.hadoop.hbase.client.Mutation;
import org.apache.hadoop.hbase.client.Row;
import org.apache.hadoop.hbase.client.RowMutations;

/**
 * A list of actions, each of which succeeds or fails by itself. A commit costs a round trip between
 * sites, so as many as fit share one transaction.
 */
final class BatchCall {
  /** Leaves room for what cannot be known beforehand, such as the values that appends meet. */
  private static final long RUN_BYTES = Limits.TRANSACTION_BYTES / 2;

  /** Bounds a reply, and the work that one conflict undoes. */
  private static final int RUN_ACTIONS = 4096;

  private final Scope scope;
  private final TableName table;
  private final List<Row> rows;
  private final List<Action<?>> actions = new ArrayList<>();
  private final Object[] results;

  /** The failure after which no more runs are tried, or null. */
  private IOException fatal;

  /**
   * Takes the calls, and the array for their results or null. An unsupported feature in any of them
   * is thrown here, before anything is written.
   */
  BatchCall(Scope scope, TableName table, List<? extends Row> calls, Object[] results)
      throws IOException {
    if (results != null && results.length != calls.size()) {
      throw new IllegalArgumentException(
          "A batch of " + calls.size() + " actions cannot have " + results.length + " results");
    }
    this.scope = scope;
    this.table = table;
    this.rows = new ArrayList<>(calls);
    this.results = results == null ? new Object[calls.size()] : results;
    Arrays.fill(this.results, null);
    for (Row row : rows) {
      actions.add(actionOf(row));
    }
  }

  private static Action<?> actionOf(Row row) throws IOException {
    if (row instanceof Get) {
      return new GetAction((Get) row, ((Get) row).isCheckExistenceOnly());
    }
    if (row instanceof Mutation) {
      return RowChange.of((Mutation) row);
    }
    if (row instanceof RowMutations) {
      return RowChange.of((RowMutations) row);
    }
    if (row instanceof CheckAndMutate) {
      CheckAndMutate call = (CheckAndMutate) row;
      return CheckedChange.inBatch(Check.of(call), call.getAction());
    }
    throw new UnsupportedFeatureException(
        "coprocessors or other actions in a batch, such as " + row.getClass().getName());
  }

  /** Does the actions, and returns the result or the exception of each. */
  Object[] perform() throws IOException {
    int from = 0;
    while (from < actions.size()) {
      int to = endOfRun(from);
      perform(from, to);
      from = to;
    }
    return results;
  }

  private void perform(int from, int to) throws IOException {
    if (fatal != null) {
      IOException untried = new IOException("Not tried, as earlier actions failed: " + fatal);
      Arrays.fill(results, from, to, Failures.isAboutTable(fatal) ? fatal : untried);
      return;
    }
    List<Answer<?>> answers;
    try {
      answers = Run.<Object>all(scope, table, actions.subList(from, to));
    } catch (IOException e) {
      recover(from, to, e);
      return;
    }
    for (int i = from; i < to; i++) {
      results[i] = resultOf(answers.get(i - from));
    }
  }

  private void recover(int from, int to, IOException failure) throws IOException {
    if (scope.inTransaction() && !Failures.isAboutTable(failure)) {
      // The transaction is over, and whoever runs it must see why.
      throw failure;
    }
    if (!Failures.isRefusal(failure)) {
      fatal = failure;
      Arrays.fill(results, from, to, failure);
    } else if (to - from == 1) {
      results[from] = failure;
    } else {
      // Nothing was committed. Halving finds the action at fault in few runs.
      int middle = (from + to) >>> 1;
      perform(from, middle);
      perform(middle, to);
    }
  }

  private static Object resultOf(Answer<?> answer) {
    try {
      return answer.get();
    } catch (IOException refusal) {
      return refusal;
    }
  }

  private int endOfRun(int from) {
    long bytes = 0;
    long adds = 0;
    int to = from;
    while (to < actions.size() && to - from < RUN_ACTIONS) {
      bytes += actions.get(to).cost();
      adds += actions.get(to).adds();
      if (to > from && (bytes > RUN_BYTES || adds > Limits.TRANSACTION_ADDS)) {
        break;
      }
      to++;
    }
    return to;
  }

  /** Throws as HBase does, if any action has failed. */
  void throwFailures() throws IOException {
    List<Throwable> causes = new ArrayList<>();
    List<Row> failed = new ArrayList<>();
    for (int i = 0; i < results.length; i++) {
      if (results[i] instanceof Throwable) {
        causes.add((Throwable) results[i]);
        failed.add(rows.get(i));
      }
    }
    if (!causes.isEmpty()) {
      throw Failures.detailed(causes, failed);
    }
  }
}

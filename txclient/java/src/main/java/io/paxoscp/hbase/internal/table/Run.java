package io.paxoscp.hbase.internal.table;

import com.google.protobuf.ByteString;
import io.paxoscp.hbase.internal.Scope;
import io.paxoscp.hbase.internal.table.Action.Answer;
import io.paxoscp.v1.Operation;
import io.paxoscp.v1.OperationResult;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import org.apache.hadoop.hbase.TableName;

/**
 * One try at doing actions in order, in one transaction. An action that is refused writes nothing
 * and leaves the others alone.
 */
final class Run<T> {
  private final Scope.Steps steps;
  private final Families families;
  private final Counters counters;
  private final List<Answer<? extends T>> answers = new ArrayList<>();

  // Actions wait here so that they can share one read.
  private final List<Waiting> waiting = new ArrayList<>();
  private final Set<ByteString> rowsToWrite = new HashSet<>();

  private Run(Scope scope, TableName table, Scope.Steps steps) throws IOException {
    this.steps = steps;
    this.families = new Families(scope, table);
    this.counters = new Counters(!scope.inTransaction());
  }

  /** Returns an answer for each action. It throws only what befalls them all. */
  static <T> List<Answer<? extends T>> all(
      Scope scope, TableName table, List<? extends Action<? extends T>> actions)
      throws IOException {
    Scope.Call<Run<T>> call =
        steps -> {
          Run<T> run = new Run<>(scope, table, steps);
          run.perform(actions);
          return run;
        };
    if (!anyWrites(actions)) {
      return scope.read(table, call).answers;
    }
    Scope.Done<Run<T>> done = scope.run(table, call);
    done.answer().counters.settle(done.sums());
    return done.answer().answers;
  }

  /** Returns the answer of an action by itself. */
  static <T> Answer<? extends T> one(Scope scope, TableName table, Action<T> action)
      throws IOException {
    return Run.<T>all(scope, table, Collections.singletonList(action)).get(0);
  }

  private static boolean anyWrites(List<? extends Action<?>> actions) {
    for (Action<?> action : actions) {
      if (action.mayWrite()) {
        return true;
      }
    }
    return false;
  }

  private void perform(List<? extends Action<? extends T>> actions) throws IOException {
    boolean increments = false;
    for (Action<?> action : actions) {
      families.refreshUnlessKnown(action.families());
      increments = increments || action.adds() > 0;
    }
    if (increments) {
      actions.forEach(action -> action.pin(counters));
    }
    for (Action<? extends T> action : actions) {
      Waiting next = new Waiting(action);
      if (!next.reads.isEmpty() && rowsToWrite.contains(action.key())) {
        finishWaiting();
      }
      waiting.add(next);
      if (action.mayWrite()) {
        rowsToWrite.add(action.key());
      }
    }
    finishWaiting();
  }

  private void finishWaiting() throws IOException {
    List<Operation> reads = new ArrayList<>();
    for (Waiting one : waiting) {
      reads.addAll(one.reads);
    }
    List<OperationResult> results = reads.isEmpty() ? Collections.emptyList() : steps.read(reads);
    List<Operation> writes = new ArrayList<>();
    int from = 0;
    for (Waiting one : waiting) {
      int to = from + one.reads.size();
      answers.add(one.apply(results.subList(from, to), writes));
      from = to;
    }
    for (Operation write : writes) {
      steps.write(write);
    }
    waiting.clear();
    rowsToWrite.clear();
  }

  private static <T> Answer<T> refused(IOException refusal) {
    return () -> {
      throw refusal;
    };
  }

  /** An action that has said what it reads, or has been refused. */
  private final class Waiting {
    private final Action<? extends T> action;
    private List<Operation> reads = Collections.emptyList();
    private IOException refusal;

    Waiting(Action<? extends T> action) {
      this.action = action;
      try {
        reads = action.reads(families, counters);
      } catch (IOException e) {
        refusal = e;
      }
    }

    Answer<? extends T> apply(List<OperationResult> read, List<Operation> writes) {
      if (refusal != null) {
        return refused(refusal);
      }
      try {
        return action.apply(read, families, counters, writes);
      } catch (IOException e) {
        return refused(e);
      }
    }
  }
}

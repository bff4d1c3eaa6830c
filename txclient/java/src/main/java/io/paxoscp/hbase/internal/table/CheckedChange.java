package io.paxoscp.hbase.internal.table;

import com.google.protobuf.ByteString;
import io.paxoscp.v1.Operation;
import io.paxoscp.v1.OperationResult;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.client.Append;
import org.apache.hadoop.hbase.client.CheckAndMutateResult;
import org.apache.hadoop.hbase.client.Increment;
import org.apache.hadoop.hbase.client.Mutation;
import org.apache.hadoop.hbase.client.Row;
import org.apache.hadoop.hbase.client.RowMutations;

/** A checkAndMutate: a change that is made only if a check holds. */
final class CheckedChange implements Action<CheckAndMutateResult> {
  private final Check check;
  private final RowChange<CheckAndMutateResult> change;

  private CheckedChange(Check check, RowChange<CheckAndMutateResult> change) {
    this.check = check;
    this.change = change;
  }

  /** Returns a call that is made by itself. The change is a Mutation or a RowMutations. */
  static CheckedChange alone(Check check, Row change) {
    if (change instanceof Increment || change instanceof Append) {
      return new CheckedChange(
          check, new RowChange<>(change.getRow(), mutationsOf(change), Results::ofCheckWithResult));
    }
    return inBatch(check, change);
  }

  /** Returns a call that is part of a batch, where HBase gives null for an empty result. */
  static CheckedChange inBatch(Check check, Row change) {
    return new CheckedChange(
        check, new RowChange<>(change.getRow(), mutationsOf(change), Results::ofCheck));
  }

  private static List<Mutation> mutationsOf(Row change) {
    if (change instanceof RowMutations) {
      return ((RowMutations) change).getMutations();
    }
    return Collections.singletonList((Mutation) change);
  }

  @Override
  public ByteString key() {
    return check.key;
  }

  @Override
  public List<byte[]> families() {
    List<byte[]> families = new ArrayList<>(check.selection.families());
    families.addAll(change.families());
    return families;
  }

  @Override
  public boolean mayWrite() {
    return true;
  }

  @Override
  public long cost() {
    return check.selection.cost(check.key) + change.cost();
  }

  @Override
  public int adds() {
    return change.adds();
  }

  @Override
  public void pin(Counters counters) {
    counters.pin(check.key, check.selection);
    change.pin(counters);
  }

  @Override
  public List<Operation> reads(Families families, Counters counters) throws IOException {
    if (!check.key.equals(change.key())) {
      throw new DoNotRetryIOException("The check and the mutation must be of the same row");
    }
    families.require(check.selection.families());
    Limits.checkKey(check.key);
    check.selection.checkLimits();
    List<Operation> reads = new ArrayList<>();
    reads.add(check.selection.get(check.key));
    try {
      reads.addAll(change.reads(families, counters));
    } catch (DoNotRetryIOException onlyIfTheCheckHolds) {
      // HBase looks at the change only then, and so does apply.
      return reads;
    }
    return reads;
  }

  @Override
  public Answer<CheckAndMutateResult> apply(
      List<OperationResult> read, Families families, Counters counters, List<Operation> writes)
      throws IOException {
    if (!check.holds(read.get(0).getGet().getCellsList())) {
      return () -> new CheckAndMutateResult(false, null);
    }
    change.validate(families);
    return change.apply(read.subList(1, read.size()), families, counters, writes);
  }
}

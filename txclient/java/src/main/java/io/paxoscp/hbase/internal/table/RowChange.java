package io.paxoscp.hbase.internal.table;

import com.google.protobuf.ByteString;
import io.paxoscp.v1.AddRequest;
import io.paxoscp.v1.GetRequest;
import io.paxoscp.v1.Operation;
import io.paxoscp.v1.OperationResult;
import io.paxoscp.v1.PutRequest;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Function;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.client.Delete;
import org.apache.hadoop.hbase.client.Mutation;
import org.apache.hadoop.hbase.client.Result;
import org.apache.hadoop.hbase.client.RowMutations;
import org.apache.hadoop.hbase.util.Bytes;

/**
 * Mutations of one row that take effect together. As in HBase, each sees the row as it was before
 * any of them, and the last write of a cell wins unless the {@link Erasure} hides it.
 */
final class RowChange<T> implements Action<T> {
  private final ByteString key;
  private final Function<List<Cell>, T> shape;
  private final List<byte[]> families = new ArrayList<>();
  private final List<Edit> edits = new ArrayList<>();

  /** Null if nothing is deleted. */
  private Erasure erasure;

  /** Takes the mutations, and what makes the answer of the cells that they return. */
  RowChange(byte[] row, List<? extends Mutation> mutations, Function<List<Cell>, T> shape) {
    this.key = ByteString.copyFrom(row);
    this.shape = shape;
    for (Mutation mutation : mutations) {
      Features.check(mutation);
      families.addAll(mutation.getFamilyCellMap().keySet());
      if (mutation instanceof Delete) {
        erasure = erasure == null ? new Erasure() : erasure;
        erasure.add((Delete) mutation);
      } else {
        Edit.addAll(mutation, edits);
      }
    }
  }

  static RowChange<Result> of(Mutation mutation) {
    return new RowChange<>(
        mutation.getRow(), Collections.singletonList(mutation), Results::ofMutation);
  }

  static RowChange<Result> of(RowMutations mutations) {
    return new RowChange<>(mutations.getRow(), mutations.getMutations(), Results::ofRowMutations);
  }

  @Override
  public ByteString key() {
    return key;
  }

  @Override
  public List<byte[]> families() {
    return families;
  }

  @Override
  public boolean mayWrite() {
    return true;
  }

  @Override
  public long cost() {
    long cost = erasure == null ? 0 : erasure.cost(key);
    for (Edit edit : edits) {
      int accesses = edit.kind == Edit.Kind.PUT ? 1 : 2;
      cost += accesses * Limits.cost(key, edit.attr) + edit.operand.size();
    }
    return cost;
  }

  @Override
  public int adds() {
    int adds = 0;
    for (Edit edit : edits) {
      if (edit.kind == Edit.Kind.INCREMENT) {
        adds++;
      }
    }
    return adds;
  }

  @Override
  public void pin(Counters counters) {
    if (erasure != null) {
      erasure.pin(key, counters);
    }
    for (Edit edit : edits) {
      if (edit.kind != Edit.Kind.INCREMENT) {
        counters.pin(key, edit.attr);
      } else if (edit.returned) {
        counters.wantAnswer(key, edit.attr);
      }
    }
  }

  /** Throws the refusals that do not depend on what the row holds. */
  void validate(Families known) throws DoNotRetryIOException {
    known.require(families);
    Limits.checkKey(key);
    if (erasure != null) {
      erasure.checkLimits();
    }
    for (Edit edit : edits) {
      Limits.checkAttr(edit.attr);
    }
  }

  @Override
  public List<Operation> reads(Families known, Counters counters) throws IOException {
    validate(known);
    Set<ByteString> attrs = new LinkedHashSet<>();
    for (Edit edit : edits) {
      if (needsStored(edit, counters)) {
        attrs.add(edit.attr);
      }
    }
    if (attrs.isEmpty()) {
      return Collections.emptyList();
    }
    GetRequest.Builder get = GetRequest.newBuilder().setKey(key).addAllAttrs(attrs);
    return Collections.singletonList(Operation.newBuilder().setGet(get).build());
  }

  private boolean needsStored(Edit edit, Counters counters) {
    if (edit.kind == Edit.Kind.PUT) {
      return erasure != null && erasure.dependsOnStored(edit.attr);
    }
    return !isBlind(edit, counters);
  }

  private boolean isBlind(Edit edit, Counters counters) {
    return edit.kind == Edit.Kind.INCREMENT && counters.isBlind(key, edit.attr);
  }

  @Override
  public Answer<T> apply(
      List<OperationResult> read, Families known, Counters counters, List<Operation> writes)
      throws IOException {
    Map<ByteString, ByteString> stored = valuesOf(read);
    Map<ByteString, ByteString> puts = new LinkedHashMap<>();
    Map<ByteString, Long> adds = new LinkedHashMap<>();
    List<Answer<Cell>> returned = new ArrayList<>();
    for (Edit edit : edits) {
      if (isBlind(edit, counters)) {
        adds.put(edit.attr, edit.delta());
        if (edit.returned) {
          returned.add(sumAfter(edit, counters));
        }
        continue;
      }
      ByteString value = edit.applyTo(stored.get(edit.attr));
      Limits.checkValue(value);
      if (erasure == null || !erasure.hides(edit.attr, stored.containsKey(edit.attr))) {
        puts.put(edit.attr, value);
      }
      if (edit.returned) {
        returned.add(() -> Columns.cell(key.toByteArray(), edit.attr, value.toByteArray()));
      }
    }
    // Nothing can be refused from here on.
    if (erasure != null) {
      erasure.write(key, writes);
    }
    writePuts(puts, writes);
    writeAdds(adds, !returned.isEmpty(), counters, writes);
    return () -> answer(returned);
  }

  private static Map<ByteString, ByteString> valuesOf(List<OperationResult> read) {
    Map<ByteString, ByteString> values = new HashMap<>();
    for (OperationResult result : read) {
      for (io.paxoscp.v1.Cell cell : result.getGet().getCellsList()) {
        values.put(cell.getAttr(), cell.getValue());
      }
    }
    return values;
  }

  /** Returns a blind increment's cell, which counts the run's earlier adds but not its later. */
  private Answer<Cell> sumAfter(Edit edit, Counters counters) throws DoNotRetryIOException {
    long gain = counters.added(key, edit.attr) + edit.delta();
    return () -> {
      long sum = counters.before(key, edit.attr) + gain;
      return Columns.cell(key.toByteArray(), edit.attr, Bytes.toBytes(sum));
    };
  }

  private void writePuts(Map<ByteString, ByteString> puts, List<Operation> writes) {
    if (puts.isEmpty()) {
      return;
    }
    PutRequest.Builder put = PutRequest.newBuilder().setKey(key);
    for (Map.Entry<ByteString, ByteString> cell : puts.entrySet()) {
      put.addCells(
          io.paxoscp.v1.Cell.newBuilder().setAttr(cell.getKey()).setValue(cell.getValue()));
    }
    writes.add(Operation.newBuilder().setPut(put).build());
  }

  private void writeAdds(
      Map<ByteString, Long> adds, boolean answered, Counters counters, List<Operation> writes) {
    for (Map.Entry<ByteString, Long> cell : adds.entrySet()) {
      counters.add(key, cell.getKey(), cell.getValue());
      AddRequest.Builder add =
          AddRequest.newBuilder().setKey(key).setAttr(cell.getKey()).setDelta(cell.getValue());
      // A user who may not read must be refused before the commit, not after it.
      add.setNeedsSum(answered);
      writes.add(Operation.newBuilder().setAdd(add).build());
    }
  }

  private T answer(List<Answer<Cell>> returned) throws IOException {
    List<Cell> cells = new ArrayList<>(returned.size());
    for (Answer<Cell> cell : returned) {
      cells.add(cell.get());
    }
    return shape.apply(cells);
  }
}

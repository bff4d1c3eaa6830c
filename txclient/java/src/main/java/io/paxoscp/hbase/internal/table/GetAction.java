package io.paxoscp.hbase.internal.table;

import com.google.protobuf.ByteString;
import io.paxoscp.v1.Operation;
import io.paxoscp.v1.OperationResult;
import java.io.IOException;
import java.util.Collections;
import java.util.List;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.client.Get;
import org.apache.hadoop.hbase.client.Result;

/** A get, or a test for existence. */
final class GetAction implements Action<Result> {
  private final ByteString key;
  private final Selection selection;
  private final SieveRules rules;
  private final boolean existenceOnly;

  GetAction(Get get, boolean existenceOnly) throws IOException {
    Features.check(get);
    this.key = ByteString.copyFrom(get.getRow());
    this.selection = new Selection(get.getFamilyMap());
    this.rules = new SieveRules(get);
    this.existenceOnly = existenceOnly;
  }

  @Override
  public ByteString key() {
    return key;
  }

  @Override
  public List<byte[]> families() {
    return selection.families();
  }

  @Override
  public boolean mayWrite() {
    return false;
  }

  @Override
  public long cost() {
    return selection.cost(key);
  }

  @Override
  public int adds() {
    return 0;
  }

  @Override
  public void pin(Counters counters) {
    counters.pin(key, selection);
  }

  @Override
  public List<Operation> reads(Families families, Counters counters) throws IOException {
    families.require(selection.families());
    Limits.checkKey(key);
    selection.checkLimits();
    return Collections.singletonList(selection.get(key));
  }

  @Override
  public Answer<Result> apply(
      List<OperationResult> read, Families families, Counters counters, List<Operation> writes)
      throws IOException {
    List<Cell> row = Columns.cells(key, read.get(0).getGet().getCellsList());
    List<Cell> cells = Sieve.siftOne(rules, row);
    Result result = existenceOnly ? Results.existence(!cells.isEmpty()) : Result.create(cells);
    return () -> result;
  }
}

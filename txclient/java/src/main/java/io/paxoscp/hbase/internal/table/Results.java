package io.paxoscp.hbase.internal.table;

import java.util.List;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.client.CheckAndMutateResult;
import org.apache.hadoop.hbase.client.Result;

/** The shapes in which HBase's client answers. They differ from call to call. */
final class Results {
  private Results() {}

  /** Returns the answer to a test for existence. */
  static Result existence(boolean exists) {
    return Result.create((Cell[]) null, exists, false);
  }

  /** Returns the answer to a mutation by itself. */
  static Result ofMutation(List<Cell> cells) {
    return Result.create(cells);
  }

  /** Returns the answer to a RowMutations, which always "exists". */
  static Result ofRowMutations(List<Cell> cells) {
    if (cells.isEmpty()) {
      return existence(true);
    }
    Result result = Result.create(cells);
    result.setExists(true);
    return result;
  }

  /** Returns the answer to a passed check, with no result unless there are cells. */
  static CheckAndMutateResult ofCheck(List<Cell> cells) {
    return new CheckAndMutateResult(true, cells.isEmpty() ? null : Result.create(cells));
  }

  /** Returns the answer to a passed check before a lone increment or append. */
  static CheckAndMutateResult ofCheckWithResult(List<Cell> cells) {
    return new CheckAndMutateResult(true, Result.create(cells));
  }
}

package io.paxoscp.hbase.internal;

import io.paxoscp.hbase.internal.net.Budget;
import io.paxoscp.v1.Operation;
import io.paxoscp.v1.OperationResult;
import java.io.IOException;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Supplier;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.TableDescriptor;

/** Runs the calls of any tables in one run of the application's transaction, one at a time. */
final class TransactionScope implements Scope {
  private final Run run;
  private final Schemas schemas;
  private final Supplier<Budget> budgets;

  /** What calls were checked against. The shared cache may move on between a check and its use. */
  private final Map<TableName, TableSchema> pinned = new HashMap<>();

  private boolean sealed;

  TransactionScope(Run run, Schemas schemas, Supplier<Budget> budgets) {
    this.run = run;
    this.schemas = schemas;
    this.budgets = budgets;
  }

  @Override
  public synchronized TableSchema schema(TableName table, boolean fresh) throws IOException {
    checkOpen();
    TableSchema schema = fresh ? null : pinned.get(table);
    if (schema == null) {
      schema = schemas.get(table, fresh, budgets.get());
      pinned.put(table, schema);
      run.uses(schema.group());
    }
    return schema;
  }

  @Override
  public synchronized TableDescriptor descriptor(TableName table) throws IOException {
    return schemas.descriptor(table, budgets.get());
  }

  @Override
  public <T> Done<T> run(TableName table, Call<T> call) throws IOException {
    return new Done<>(apply(table, call), Collections.emptyList());
  }

  @Override
  public <T> T read(TableName table, Call<T> call) throws IOException {
    return apply(table, call);
  }

  private synchronized <T> T apply(TableName table, Call<T> call) throws IOException {
    checkOpen();
    int writes = run.writes();
    try {
      return call.apply(new TableSteps(table, budgets.get()));
    } catch (IOException | RuntimeException | Error e) {
      // A call is atomic, and its writes cannot be taken back singly.
      if (run.writes() != writes && !run.hasEnded()) {
        run.fail(new DoNotRetryIOException("a call failed after some of its writes", e));
      }
      throw e;
    }
  }

  @Override
  public boolean inTransaction() {
    return true;
  }

  synchronized void commit() throws IOException {
    run.commit(Collections.emptyList(), budgets.get());
  }

  synchronized void rollback() {
    if (run.hasEnded()) {
      return;
    }
    try {
      run.rollback(budgets.get());
    } catch (IOException e) {
      // The failure has ended the stream, which rolls back just as well.
    }
  }

  /** Refuses all later calls, so that a thread that a body left behind cannot touch the run. */
  synchronized void seal() {
    sealed = true;
  }

  private void checkOpen() throws IOException {
    if (sealed) {
      throw new DoNotRetryIOException("the transaction has ended");
    }
    run.checkOpen();
  }

  private final class TableSteps implements Steps {
    private final TableName table;
    private final Budget budget;

    TableSteps(TableName table, Budget budget) {
      this.table = table;
      this.budget = budget;
    }

    @Override
    public List<OperationResult> read(List<Operation> operations) throws IOException {
      return run.read(Operations.address(operations, schema(table, false)), budget);
    }

    @Override
    public void write(Operation operation) throws IOException {
      run.write(Operations.address(operation, schema(table, false)), budget);
    }
  }
}

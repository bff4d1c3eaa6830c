package io.paxoscp.hbase.internal;

import io.paxoscp.hbase.internal.net.Budget;
import io.paxoscp.hbase.internal.net.Failure;
import io.paxoscp.hbase.internal.net.Sites;
import io.paxoscp.hbase.internal.net.Timeouts;
import io.paxoscp.v1.AddRequest;
import io.paxoscp.v1.BatchRequest;
import io.paxoscp.v1.Counter;
import io.paxoscp.v1.Operation;
import io.paxoscp.v1.OperationResult;
import io.paxoscp.v1.TransactionsGrpc;
import java.io.IOException;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.TableDescriptor;

/**
 * Runs each call of a table as a transaction of its own.
 *
 * <p>A try takes its table version before the call looks at the schema. So the call is never
 * checked against an older schema than the one that the service holds it to.
 */
final class SingleScope implements Scope {
  private final Sites sites;
  private final Schemas schemas;
  private final Runner runner;
  private final Timeouts timeouts;

  SingleScope(Sites sites, Schemas schemas, Timeouts timeouts) {
    this.sites = sites;
    this.schemas = schemas;
    this.runner = new Runner(sites, schemas);
    this.timeouts = timeouts;
  }

  @Override
  public Schema schema(TableName table, boolean fresh) throws IOException {
    return schemas.get(table, fresh, new Budget(timeouts));
  }

  @Override
  public TableDescriptor descriptor(TableName table) throws IOException {
    return schemas.descriptor(table, new Budget(timeouts));
  }

  @Override
  public <T> Done<T> run(TableName table, Call<T> call) throws IOException {
    Budget budget = new Budget(timeouts);
    return runner.run(
        budget,
        run -> {
          RunSteps steps = new RunSteps(run, schemas.get(table, false, budget), budget);
          run.uses(table.getNameAsString());
          T answer = call.apply(steps);
          return new Done<>(answer, run.commit(steps.counters, budget).getSumsList());
        });
  }

  @Override
  public <T> T read(TableName table, Call<T> call) throws IOException {
    Budget budget = new Budget(timeouts);
    while (true) {
      BatchSteps steps = new BatchSteps(schemas.get(table, false, budget), budget);
      try {
        T answer = call.apply(steps);
        if (steps.stale == null) {
          return answer;
        }
      } catch (IOException e) {
        if (steps.stale == null) {
          throw e;
        }
      }
      schemas.forget(table.getNameAsString());
      sites.pauseAfter(steps.stale, budget);
    }
  }

  @Override
  public boolean inTransaction() {
    return false;
  }

  /** The steps of a call that may write. */
  private static final class RunSteps implements Steps {
    private final Run run;
    private final TableSchema schema;
    private final Budget budget;
    private final Set<Counter> counters = new LinkedHashSet<>();

    RunSteps(Run run, TableSchema schema, Budget budget) {
      this.run = run;
      this.schema = schema;
      this.budget = budget;
    }

    @Override
    public List<OperationResult> read(List<Operation> operations) throws IOException {
      return run.read(Operations.address(operations, schema), budget);
    }

    @Override
    public void write(Operation operation) throws IOException {
      if (operation.hasAdd()) {
        AddRequest add = operation.getAdd();
        counters.add(Counter.newBuilder().setKey(add.getKey()).setAttr(add.getAttr()).build());
      }
      run.write(Operations.address(operation, schema), budget);
    }
  }

  /** The step of a call that reads once, which takes one round trip. */
  private final class BatchSteps implements Steps {
    private final TableSchema schema;
    private final Budget budget;
    private Failure stale;

    BatchSteps(TableSchema schema, Budget budget) {
      this.schema = schema;
      this.budget = budget;
    }

    @Override
    public List<OperationResult> read(List<Operation> operations) throws IOException {
      List<Operation> addressed = Operations.address(operations, schema);
      Operations.checkedSize(addressed);
      BatchRequest request =
          BatchRequest.newBuilder().setGroup(schema.group()).addAllOperations(addressed).build();
      try {
        return sites
            .call(TransactionsGrpc.getBatchMethod(), request, budget, timeouts.read())
            .getResultsList();
      } catch (Failure failure) {
        if (failure.isStaleSchema()) {
          stale = failure;
        }
        throw failure.refusal();
      }
    }

    @Override
    public void write(Operation operation) {
      throw new IllegalStateException("a call that writes belongs in Scope.run");
    }
  }
}

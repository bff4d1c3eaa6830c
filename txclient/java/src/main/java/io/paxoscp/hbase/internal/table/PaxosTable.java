package io.paxoscp.hbase.internal.table;

import io.paxoscp.hbase.internal.Scope;
import io.paxoscp.hbase.internal.table.Action.Answer;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.HConstants;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.Append;
import org.apache.hadoop.hbase.client.CheckAndMutate;
import org.apache.hadoop.hbase.client.CheckAndMutateResult;
import org.apache.hadoop.hbase.client.Delete;
import org.apache.hadoop.hbase.client.Durability;
import org.apache.hadoop.hbase.client.Get;
import org.apache.hadoop.hbase.client.Increment;
import org.apache.hadoop.hbase.client.Mutation;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.RegionLocator;
import org.apache.hadoop.hbase.client.Result;
import org.apache.hadoop.hbase.client.ResultScanner;
import org.apache.hadoop.hbase.client.Row;
import org.apache.hadoop.hbase.client.RowMutations;
import org.apache.hadoop.hbase.client.Scan;
import org.apache.hadoop.hbase.client.TableDescriptor;
import org.apache.hadoop.hbase.client.coprocessor.Batch;
import org.apache.hadoop.hbase.util.Bytes;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** HBase's Table over a group. It holds nothing that needs closing. */
public final class PaxosTable extends OlderCalls {
  private static final Logger LOG = LoggerFactory.getLogger(PaxosTable.class);
  private static final String MAX_CELL_KEY = "hbase.client.keyvalue.maxsize";
  private static final int MAX_CELL_DEFAULT = 10 << 20;

  private final TableName name;
  private final Configuration conf;
  private final Scope scope;
  private final Supplier<RegionLocator> locator;

  /** Looked up at the first put, since a Configuration is slow. */
  private Integer maxCellBytes;

  /** Makes a table whose calls run in a scope. It does not look for the table yet. */
  public PaxosTable(
      TableName name, Configuration conf, Scope scope, Supplier<RegionLocator> locator) {
    this.name = name;
    this.conf = conf;
    this.scope = scope;
    this.locator = locator;
  }

  @Override
  public TableName getName() {
    return name;
  }

  @Override
  public Configuration getConfiguration() {
    return conf;
  }

  @Override
  public TableDescriptor getDescriptor() throws IOException {
    return scope.descriptor(name);
  }

  @Override
  public RegionLocator getRegionLocator() {
    return locator.get();
  }

  @Override
  public Result get(Get get) throws IOException {
    return perform(new GetAction(get, get.isCheckExistenceOnly()));
  }

  @Override
  public Result[] get(List<Get> gets) throws IOException {
    if (gets.size() == 1) {
      return new Result[] {get(gets.get(0))};
    }
    Object[] results = new Object[gets.size()];
    batch(gets, results);
    return Arrays.copyOf(results, results.length, Result[].class);
  }

  @Override
  public boolean exists(Get get) throws IOException {
    return perform(new GetAction(get, true)).getExists();
  }

  @Override
  public boolean[] exists(List<Get> gets) throws IOException {
    List<Get> tests = new ArrayList<>(gets.size());
    for (Get get : gets) {
      // A copy keeps only some of a Get's settings.
      Features.check(get);
      tests.add(new Get(get).setCheckExistenceOnly(true));
    }
    Result[] results = get(tests);
    boolean[] exists = new boolean[results.length];
    for (int i = 0; i < results.length; i++) {
      exists[i] = results[i].getExists();
    }
    return exists;
  }

  @Override
  public ResultScanner getScanner(Scan scan) throws IOException {
    return new PaxosScanner(scope, name, scan);
  }

  @Override
  public ResultScanner getScanner(byte[] family) throws IOException {
    return getScanner(new Scan().addFamily(family));
  }

  @Override
  public ResultScanner getScanner(byte[] family, byte[] qualifier) throws IOException {
    return getScanner(new Scan().addColumn(family, qualifier));
  }

  @Override
  public void put(Put put) throws IOException {
    validate(put);
    perform(RowChange.of(put));
  }

  @Override
  public void put(List<Put> puts) throws IOException {
    puts.forEach(this::validate);
    batch(puts, null);
  }

  @Override
  public void delete(Delete delete) throws IOException {
    perform(RowChange.of(delete));
  }

  /** As in HBase, this leaves in the list only the deletes that failed. */
  @Override
  public void delete(List<Delete> deletes) throws IOException {
    BatchCall call = new BatchCall(scope, name, deletes, null);
    Object[] results = call.perform();
    for (int i = results.length - 1; i >= 0; i--) {
      if (results[i] instanceof Result) {
        deletes.remove(i);
      }
    }
    call.throwFailures();
  }

  @Override
  public Result append(Append append) throws IOException {
    requireColumns(append);
    return perform(RowChange.of(append));
  }

  @Override
  public Result increment(Increment increment) throws IOException {
    requireColumns(increment);
    return perform(RowChange.of(increment));
  }

  @Override
  public long incrementColumnValue(byte[] row, byte[] family, byte[] qualifier, long amount)
      throws IOException {
    if (row == null || family == null) {
      throw new IOException("incrementColumnValue needs a row and a family");
    }
    Result result = increment(new Increment(row).addColumn(family, qualifier, amount));
    return Bytes.toLong(result.value());
  }

  /** Every write is fully durable, whatever it asks for. */
  @Override
  public long incrementColumnValue(
      byte[] row, byte[] family, byte[] qualifier, long amount, Durability durability)
      throws IOException {
    return incrementColumnValue(row, family, qualifier, amount);
  }

  @Override
  public Result mutateRow(RowMutations mutations) throws IOException {
    return performAsBatch(RowChange.of(mutations), mutations);
  }

  @Override
  public CheckAndMutateResult checkAndMutate(CheckAndMutate call) throws IOException {
    if (call.getAction() instanceof Put) {
      validate((Put) call.getAction());
    }
    return changeIf(Check.of(call), call.getAction());
  }

  @Override
  public List<CheckAndMutateResult> checkAndMutate(List<CheckAndMutate> calls) throws IOException {
    if (calls.size() == 1) {
      return Collections.singletonList(checkAndMutate(calls.get(0)));
    }
    Object[] results = new Object[calls.size()];
    batch(calls, results);
    return new ArrayList<>(
        Arrays.asList(Arrays.copyOf(results, results.length, CheckAndMutateResult[].class)));
  }

  @Override
  CheckAndMutateResult changeIf(Check check, Row change) throws IOException {
    CheckedChange action = CheckedChange.alone(check, change);
    if (change instanceof RowMutations) {
      return performAsBatch(action, (RowMutations) change);
    }
    return perform(action);
  }

  @Override
  public void batch(List<? extends Row> actions, Object[] results) throws IOException {
    batchCallback(actions, results, null);
  }

  @Override
  public <R> void batchCallback(
      List<? extends Row> actions, Object[] results, Batch.Callback<R> callback)
      throws IOException {
    BatchCall call = new BatchCall(scope, name, actions, results);
    Object[] outcomes = call.perform();
    if (callback != null) {
      report(actions, outcomes, callback);
    }
    call.throwFailures();
  }

  /** Tells a callback of each success. As in HBase, its own failure is only logged. */
  @SuppressWarnings("unchecked") // The caller chooses R to suit its actions.
  private <R> void report(List<? extends Row> actions, Object[] results, Batch.Callback<R> callback)
      throws IOException {
    byte[] region = null;
    int i = 0;
    for (Row action : actions) {
      Object result = results[i];
      i++;
      if (result instanceof Throwable) {
        continue;
      }
      if (region == null) {
        region = locator.get().getRegionLocation(action.getRow()).getRegion().getRegionName();
      }
      try {
        callback.update(region, action.getRow(), (R) result);
      } catch (RuntimeException e) {
        LOG.error("A batch's callback failed for row {}", Bytes.toStringBinary(action.getRow()), e);
      }
    }
  }

  @Override
  public long getRpcTimeout(TimeUnit unit) {
    int millis =
        conf.getInt(HConstants.HBASE_RPC_TIMEOUT_KEY, HConstants.DEFAULT_HBASE_RPC_TIMEOUT);
    return unit.convert(millis, TimeUnit.MILLISECONDS);
  }

  @Override
  public long getReadRpcTimeout(TimeUnit unit) {
    return rpcTimeout(HConstants.HBASE_RPC_READ_TIMEOUT_KEY, unit);
  }

  @Override
  public long getWriteRpcTimeout(TimeUnit unit) {
    return rpcTimeout(HConstants.HBASE_RPC_WRITE_TIMEOUT_KEY, unit);
  }

  private long rpcTimeout(String key, TimeUnit unit) {
    long millis = conf.getLong(key, getRpcTimeout(TimeUnit.MILLISECONDS));
    return unit.convert(millis, TimeUnit.MILLISECONDS);
  }

  @Override
  public long getOperationTimeout(TimeUnit unit) {
    long millis =
        conf.getLong(
            HConstants.HBASE_CLIENT_OPERATION_TIMEOUT,
            HConstants.DEFAULT_HBASE_CLIENT_OPERATION_TIMEOUT);
    return unit.convert(millis, TimeUnit.MILLISECONDS);
  }

  /** Returns no attributes, since none can be set. HBase 2.6 adds this method to Table. */
  public Map<String, byte[]> getRequestAttributes() {
    return Collections.emptyMap();
  }

  @Override
  public void close() {}

  @Override
  public String toString() {
    return name + ";paxoscp";
  }

  private <T> T perform(Action<T> action) throws IOException {
    return Run.one(scope, name, action).get();
  }

  /** HBase sends a RowMutations as a batch, and so reports its refusal for each mutation. */
  private <T> T performAsBatch(Action<T> action, RowMutations mutations) throws IOException {
    Answer<? extends T> answer;
    try {
      answer = Run.one(scope, name, action);
    } catch (IOException e) {
      if (Failures.isAboutTable(e) || (Failures.isRefusal(e) && !scope.inTransaction())) {
        throw Failures.detailed(e, mutations.getMutations());
      }
      throw e;
    }
    try {
      return answer.get();
    } catch (IOException refusal) {
      throw Failures.detailed(refusal, mutations.getMutations());
    }
  }

  @Override
  void validate(Put put) {
    if (put.isEmpty()) {
      throw new IllegalArgumentException("No columns to insert");
    }
    if (maxCellBytes == null) {
      maxCellBytes = conf.getInt(MAX_CELL_KEY, MAX_CELL_DEFAULT);
    }
    for (List<Cell> cells : put.getFamilyCellMap().values()) {
      for (Cell cell : cells) {
        if (maxCellBytes > 0 && cell.getSerializedSize() > maxCellBytes) {
          throw new IllegalArgumentException("KeyValue size too large for " + MAX_CELL_KEY);
        }
      }
    }
  }

  private static void requireColumns(Mutation mutation) {
    if (mutation.numFamilies() == 0) {
      throw new IllegalArgumentException("An increment or an append needs at least one column");
    }
  }
}

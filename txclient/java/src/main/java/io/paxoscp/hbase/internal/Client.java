package io.paxoscp.hbase.internal;

import io.paxoscp.hbase.Transaction;
import io.paxoscp.hbase.TransactionBody;
import io.paxoscp.hbase.UnknownOutcomeException;
import io.paxoscp.hbase.internal.ScopedTransaction.Owner;
import io.paxoscp.hbase.internal.admin.Catalog;
import io.paxoscp.hbase.internal.net.Budget;
import io.paxoscp.hbase.internal.net.Settings;
import io.paxoscp.hbase.internal.net.Sites;
import io.paxoscp.hbase.internal.net.Timeouts;
import io.paxoscp.hbase.internal.table.PaxosTable;
import io.paxoscp.v1.TransactionId;
import java.io.IOException;
import java.util.Collections;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.HConstants;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.BufferedMutator;
import org.apache.hadoop.hbase.client.BufferedMutatorParams;
import org.apache.hadoop.hbase.client.RegionLocator;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.client.TableBuilder;

/** Puts a connection's parts together. The public connection documents what each call does. */
public final class Client implements AutoCloseable {
  private final Configuration conf;
  private final Timeouts timeouts;
  private final Sites sites;
  private final Schemas schemas;
  private final Runner runner;

  /** Checks the settings, and connects to nothing yet. */
  public Client(Configuration conf) throws IOException {
    this.conf = conf;
    this.timeouts = Timeouts.of(conf);
    this.sites = new Sites(new Settings(conf));
    this.schemas = new Schemas(sites, timeouts);
    this.runner = new Runner(sites, schemas);
  }

  /** Runs a body until one run of it commits. */
  public <T> T transact(TransactionBody<T> body) throws IOException {
    Budget budget = new Budget(timeouts);
    return runner.run(
        budget,
        run -> {
          TransactionScope scope = new TransactionScope(run, schemas, () -> budget);
          T result;
          try {
            result = body.run(new ScopedTransaction(this, scope, Owner.TRANSACT));
          } finally {
            scope.seal();
          }
          scope.commit();
          return result;
        });
  }

  /** Begins a transaction, each of whose calls has the whole operation timeout. */
  public Transaction begin() throws IOException {
    sites.checkOpen();
    Run run = new Run(sites, schemas, false);
    TransactionScope scope = new TransactionScope(run, schemas, () -> new Budget(timeouts));
    return new ScopedTransaction(this, scope, Owner.APPLICATION);
  }

  /** Reports for good whether a transaction committed. */
  public boolean settle(String group, String id) throws UnknownOutcomeException {
    TransactionId named = TransactionId.newBuilder().setGroup(group).setId(id).build();
    Budget budget = new Budget(timeouts);
    return Outcomes.settle(sites, named, Collections.emptyList(), budget).getCommitted();
  }

  /** Returns a builder of tables whose calls each commit by themselves. */
  public TableBuilder tableBuilder(TableName name) {
    return new TimedTableBuilder(timeouts, chosen -> table(name, chosen));
  }

  private Table table(TableName name, Timeouts chosen) {
    Scope scope = new SingleScope(sites, schemas, chosen);
    if (chosen == timeouts) {
      return table(name, scope);
    }
    // A table reports its timeouts from its configuration.
    Configuration own = new Configuration(conf);
    own.setInt(HConstants.HBASE_CLIENT_OPERATION_TIMEOUT, chosen.operation());
    own.setInt(HConstants.HBASE_RPC_READ_TIMEOUT_KEY, chosen.read());
    own.setInt(HConstants.HBASE_RPC_WRITE_TIMEOUT_KEY, chosen.write());
    return new PaxosTable(name, own, scope, () -> locator(name));
  }

  Table table(TableName name, Scope scope) {
    return new PaxosTable(name, conf, scope, () -> locator(name));
  }

  /** Returns a buffer of writes to one table. */
  public BufferedMutator mutator(BufferedMutatorParams params) {
    return new Mutator(conf, params, tableBuilder(params.getTableName()));
  }

  /** Returns a locator that shows the table as one region. */
  public RegionLocator locator(TableName name) {
    return new OneRegion(name, sites, catalog());
  }

  /** Returns what Admin works on. */
  public Catalog catalog() {
    return schemas.catalog();
  }

  /** Reports whether {@link #close} was called. */
  public boolean isClosed() {
    return sites.isClosed();
  }

  @Override
  public void close() {
    sites.close();
  }
}

package io.paxoscp.hbase.internal;

import io.paxoscp.hbase.Transaction;
import java.io.IOException;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.Table;

/** The application's handle on a {@link TransactionScope}. */
final class ScopedTransaction implements Transaction {
  /** Who ends the transaction. */
  enum Owner {
    APPLICATION,
    TRANSACT
  }

  private final Client client;
  private final TransactionScope scope;
  private final Owner owner;

  ScopedTransaction(Client client, TransactionScope scope, Owner owner) {
    this.client = client;
    this.scope = scope;
    this.owner = owner;
  }

  @Override
  public Table getTable(TableName name) {
    return client.table(name, scope);
  }

  @Override
  public void commit() throws IOException {
    if (owner == Owner.TRANSACT) {
      throw new IllegalStateException("transact commits by itself, once its body returns");
    }
    scope.commit();
  }

  @Override
  public void rollback() {
    if (owner == Owner.TRANSACT) {
      throw new IllegalStateException("to roll back inside transact, throw an exception");
    }
    scope.rollback();
  }

  @Override
  public void close() {
    if (owner == Owner.APPLICATION) {
      scope.rollback();
    }
  }
}

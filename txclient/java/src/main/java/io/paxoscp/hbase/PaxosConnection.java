package io.paxoscp.hbase;

import io.paxoscp.hbase.internal.Client;
import io.paxoscp.hbase.internal.admin.AdminProxy;
import java.io.IOException;
import java.util.Map;
import java.util.concurrent.ExecutorService;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.ServerName;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.Admin;
import org.apache.hadoop.hbase.client.BufferedMutator;
import org.apache.hadoop.hbase.client.BufferedMutatorParams;
import org.apache.hadoop.hbase.client.Connection;
import org.apache.hadoop.hbase.client.Hbck;
import org.apache.hadoop.hbase.client.RegionLocator;
import org.apache.hadoop.hbase.client.TableBuilder;
import org.apache.hadoop.hbase.security.User;
import org.slf4j.LoggerFactory;

/**
 * A connection to a paxoscp cluster. Share one among all threads.
 *
 * <p>HBase's {@code ConnectionFactory} returns one, given these settings:
 *
 * <pre>
 * hbase.client.connection.impl = io.paxoscp.hbase.PaxosConnection
 * paxoscp.endpoints            = HOST:PORT,...
 * </pre>
 *
 * <p>It uses the first endpoint that is healthy, so name the application's own site first. The
 * other settings are {@code paxoscp.token} or {@code paxoscp.token.file}, {@code paxoscp.tls} and
 * {@code paxoscp.tls.ca.file}.
 *
 * <p>Each call of its tables takes effect at most once, whichever sites fail. Several calls make
 * one transaction through {@link #transact} or {@link #begin}.
 */
public final class PaxosConnection implements Connection {
  private final Configuration conf;
  private final Client client;
  private volatile boolean aborted;

  /**
   * Checks the settings. The first call connects.
   *
   * @param conf the settings
   * @throws IOException if a setting is wrong
   */
  public PaxosConnection(Configuration conf) throws IOException {
    this.conf = conf;
    this.client = new Client(conf);
  }

  /**
   * Serves the {@code ConnectionFactory} of HBase 2.5.
   *
   * @param conf the settings
   * @param pool not needed, since calls run on the caller's thread
   * @param user not needed, since the token says who calls
   * @throws IOException if a setting is wrong
   */
  public PaxosConnection(Configuration conf, ExecutorService pool, User user) throws IOException {
    this(conf);
  }

  /**
   * Serves the {@code ConnectionFactory} of HBase 2.6.
   *
   * @param conf the settings
   * @param pool not needed, since calls run on the caller's thread
   * @param user not needed, since the token says who calls
   * @param attributes must be empty or null
   * @throws IOException if a setting is wrong
   */
  public PaxosConnection(
      Configuration conf, ExecutorService pool, User user, Map<String, byte[]> attributes)
      throws IOException {
    this(refuseAttributes(conf, attributes));
  }

  private static Configuration refuseAttributes(Configuration conf, Map<String, byte[]> given) {
    if (given != null && !given.isEmpty()) {
      throw new UnsupportedFeatureException("connection attributes");
    }
    return conf;
  }

  /**
   * Runs a body as one transaction, and runs it again after a conflict or the loss of a site.
   *
   * <pre>{@code
   * connection.transact(tx -> {
   *   Result order = tx.getTable(orders).get(new Get(key));
   *   tx.getTable(shipments).put(shipmentFor(order));
   *   return null;
   * });
   * }</pre>
   *
   * <p>The caller gets the body's result or exception only once what the body read is known to
   * have been current. {@code hbase.client.operation.timeout} bounds all the runs together.
   *
   * @param <T> the type of the result
   * @param body the work, which may run several times
   * @return what the run that committed returned
   * @throws UnknownOutcomeException if time ran out, or the thread was interrupted, before any site
   *     said whether it committed
   * @throws IOException the body's own, a refusal or a timeout; nothing was committed
   */
  public <T> T transact(TransactionBody<T> body) throws IOException {
    return client.transact(body);
  }

  /**
   * Begins a transaction that the caller commits, and runs again if it is aborted. Under contention
   * prefer {@link #transact}, which cannot starve.
   *
   * @return the transaction, to be closed
   * @throws IOException if the connection is closed
   */
  public Transaction begin() throws IOException {
    return client.begin();
  }

  /**
   * Says for good whether a transaction committed. One that has not can no longer.
   *
   * @param group from {@link UnknownOutcomeException#getGroup}
   * @param id from {@link UnknownOutcomeException#getId}
   * @return whether it committed
   * @throws UnknownOutcomeException if no site could say, as when it is older than the cluster's
   *     history
   */
  public boolean settle(String group, String id) throws UnknownOutcomeException {
    return client.settle(group, id);
  }

  @Override
  public Configuration getConfiguration() {
    return conf;
  }

  @Override
  public TableBuilder getTableBuilder(TableName name, ExecutorService pool) {
    return client.tableBuilder(name);
  }

  @Override
  public BufferedMutator getBufferedMutator(TableName name) {
    return getBufferedMutator(new BufferedMutatorParams(name));
  }

  @Override
  public BufferedMutator getBufferedMutator(BufferedMutatorParams params) {
    return client.mutator(params);
  }

  @Override
  public RegionLocator getRegionLocator(TableName name) {
    return client.locator(name);
  }

  @Override
  public void clearRegionLocationCache() {
    // No locations are cached.
  }

  @Override
  public Admin getAdmin() {
    return AdminProxy.create(this, client.catalog());
  }

  @Override
  public Hbck getHbck() {
    throw new UnsupportedFeatureException("Connection.getHbck");
  }

  @Override
  public Hbck getHbck(ServerName master) {
    return getHbck();
  }

  @Override
  public void abort(String why, Throwable cause) {
    LoggerFactory.getLogger(PaxosConnection.class).error("Aborting: {}", why, cause);
    aborted = true;
    close();
  }

  @Override
  public boolean isAborted() {
    return aborted;
  }

  @Override
  public void close() {
    client.close();
  }

  @Override
  public boolean isClosed() {
    return client.isClosed();
  }
}

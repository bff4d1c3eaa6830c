package io.paxoscp.hbase.internal.admin;

import io.paxoscp.hbase.internal.net.Timeouts;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.client.Connection;

/** Admin's methods about itself. {@link AdminProxy} finds them by their signatures. */
final class AdminBasics {
  private final Connection connection;
  private final Timeouts timeouts;

  AdminBasics(Connection connection, Timeouts timeouts) {
    this.connection = connection;
    this.timeouts = timeouts;
  }

  public Connection getConnection() {
    return connection;
  }

  public Configuration getConfiguration() {
    return connection.getConfiguration();
  }

  public int getOperationTimeout() {
    return timeouts.operation();
  }

  public int getSyncWaitTimeout() {
    return timeouts.operation();
  }

  public void abort(String why, Throwable cause) {
    connection.abort(why, cause);
  }

  public boolean isAborted() {
    return connection.isAborted();
  }

  public void close() {
    // It holds nothing.
  }
}

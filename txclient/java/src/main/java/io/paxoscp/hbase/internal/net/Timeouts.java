package io.paxoscp.hbase.internal.net;

import java.io.IOException;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.HConstants;

/** HBase's limits on waiting, in milliseconds. Zero or less means none. */
public final class Timeouts {
  private final int operation;
  private final int read;
  private final int write;

  /** Takes the limits for a whole call, for one reply to a read, and for one to a commit. */
  public Timeouts(int operation, int read, int write) {
    this.operation = operation;
    this.read = read;
    this.write = write;
  }

  /** Reads HBase's settings for them. */
  public static Timeouts of(Configuration conf) throws IOException {
    int rpc = millis(conf, HConstants.HBASE_RPC_TIMEOUT_KEY, HConstants.DEFAULT_HBASE_RPC_TIMEOUT);
    return new Timeouts(
        millis(
            conf,
            HConstants.HBASE_CLIENT_OPERATION_TIMEOUT,
            HConstants.DEFAULT_HBASE_CLIENT_OPERATION_TIMEOUT),
        millis(conf, HConstants.HBASE_RPC_READ_TIMEOUT_KEY, rpc),
        millis(conf, HConstants.HBASE_RPC_WRITE_TIMEOUT_KEY, rpc));
  }

  private static int millis(Configuration conf, String name, int otherwise) throws IOException {
    try {
      return conf.getInt(name, otherwise);
    } catch (NumberFormatException e) {
      throw new DoNotRetryIOException(name + " must be a number of milliseconds", e);
    }
  }

  /** Returns the limit for a call with all its tries. */
  public int operation() {
    return operation;
  }

  /** Returns how long a read waits for one site. */
  public int read() {
    return read;
  }

  /** Returns how long a commit waits for one site. */
  public int write() {
    return write;
  }
}

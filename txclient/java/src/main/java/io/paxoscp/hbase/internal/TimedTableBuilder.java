package io.paxoscp.hbase.internal;

import io.paxoscp.hbase.UnsupportedFeatureException;
import io.paxoscp.hbase.internal.net.Timeouts;
import java.util.function.Function;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.client.TableBuilder;

/** Builds tables with timeouts of their own. */
final class TimedTableBuilder implements TableBuilder {
  private final Function<Timeouts, Table> tables;
  private Timeouts timeouts;

  TimedTableBuilder(Timeouts timeouts, Function<Timeouts, Table> tables) {
    this.timeouts = timeouts;
    this.tables = tables;
  }

  @Override
  public TableBuilder setOperationTimeout(int millis) {
    timeouts = new Timeouts(millis, timeouts.read(), timeouts.write());
    return this;
  }

  @Override
  public TableBuilder setRpcTimeout(int millis) {
    timeouts = new Timeouts(timeouts.operation(), millis, millis);
    return this;
  }

  @Override
  public TableBuilder setReadRpcTimeout(int millis) {
    timeouts = new Timeouts(timeouts.operation(), millis, timeouts.write());
    return this;
  }

  @Override
  public TableBuilder setWriteRpcTimeout(int millis) {
    timeouts = new Timeouts(timeouts.operation(), timeouts.read(), millis);
    return this;
  }

  /** Implements a method that the interface has from HBase 2.6. */
  public TableBuilder setRequestAttribute(String key, byte[] value) {
    throw new UnsupportedFeatureException("request attributes");
  }

  @Override
  public Table build() {
    return tables.apply(timeouts);
  }
}

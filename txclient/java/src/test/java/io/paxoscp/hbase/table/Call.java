package io.paxoscp.hbase.table;

import java.io.IOException;
import java.util.Arrays;
import java.util.List;
import org.apache.hadoop.hbase.client.Table;

/** One call with its arguments, ready to be made on one table. */
final class Call {
  private final Body body;
  private final List<Object> arguments;

  Call(Body body, Object... arguments) {
    this.body = body;
    this.arguments = Arrays.asList(arguments);
  }

  /** Makes the call, and returns its answer or its exception. */
  Object outcomeOn(Table table) throws InterruptedException {
    try {
      return body.on(table);
    } catch (IOException | RuntimeException refusal) {
      return refusal;
    }
  }

  /** Shows the arguments. A call may fill or empty some of them. */
  @Override
  public String toString() {
    return Show.any(arguments);
  }

  interface Body {
    Object on(Table table) throws IOException, InterruptedException;
  }
}

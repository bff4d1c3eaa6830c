package io.paxoscp.hbase.internal;

import io.paxoscp.v1.Operation;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.hbase.DoNotRetryIOException;

/** Readies a table's operations for the service. */
final class Operations {
  private static final int MAX_BYTES = 4 << 20;

  /** An operation's tag and length within a request. */
  private static final int FRAMING_BYTES = 5;

  private Operations() {}

  /** Fills in each operation's group and table version. */
  static List<Operation> address(List<Operation> operations, TableSchema schema) {
    List<Operation> addressed = new ArrayList<>(operations.size());
    for (Operation operation : operations) {
      addressed.add(address(operation, schema));
    }
    return addressed;
  }

  static Operation address(Operation operation, TableSchema schema) {
    String group = schema.group();
    Operation.Builder to = Operation.newBuilder().setTableVersion(schema.version());
    switch (operation.getRequestCase()) {
      case GET:
        return to.setGet(operation.getGet().toBuilder().setGroup(group)).build();
      case SCAN:
        return to.setScan(operation.getScan().toBuilder().setGroup(group)).build();
      case PUT:
        return to.setPut(operation.getPut().toBuilder().setGroup(group)).build();
      case DELETE:
        return to.setDelete(operation.getDelete().toBuilder().setGroup(group)).build();
      case ADD:
        return to.setAdd(operation.getAdd().toBuilder().setGroup(group)).build();
      default:
        throw new IllegalArgumentException("an operation has no request");
    }
  }

  /** Returns the operations' size in a request, and refuses what no transaction could hold. */
  static long checkedSize(List<Operation> operations) throws IOException {
    long bytes = 0;
    for (Operation operation : operations) {
      bytes += operation.getSerializedSize() + FRAMING_BYTES;
    }
    if (bytes > MAX_BYTES) {
      throw new DoNotRetryIOException(
          "a call of " + bytes + " bytes is too large: a transaction may hold 4 MiB");
    }
    return bytes;
  }
}

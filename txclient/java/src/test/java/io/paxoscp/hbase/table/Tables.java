package io.paxoscp.hbase.table;

import java.io.IOException;
import java.util.UUID;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.Admin;
import org.apache.hadoop.hbase.client.ColumnFamilyDescriptorBuilder;
import org.apache.hadoop.hbase.client.Connection;
import org.apache.hadoop.hbase.client.Scan;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.client.TableDescriptor;
import org.apache.hadoop.hbase.client.TableDescriptorBuilder;

/** Makes and reads the tests' tables. */
final class Tables {
  private Tables() {}

  /** Describes a table with a new name and the families of {@link Dice}. */
  static TableDescriptor describeNew() {
    TableName name = TableName.valueOf("java_" + UUID.randomUUID());
    TableDescriptorBuilder table = TableDescriptorBuilder.newBuilder(name);
    for (byte[] family : Dice.FAMILIES) {
      table.setColumnFamily(ColumnFamilyDescriptorBuilder.of(family));
    }
    return table.build();
  }

  static Table create(Connection connection, TableDescriptor table) throws IOException {
    try (Admin admin = connection.getAdmin()) {
      admin.createTable(table);
    }
    return connection.getTable(table.getTableName());
  }

  /** Returns all that a table holds, as text. */
  static String content(Table table) throws IOException {
    return Show.any(Kind.drain(table.getScanner(new Scan()), 0));
  }
}

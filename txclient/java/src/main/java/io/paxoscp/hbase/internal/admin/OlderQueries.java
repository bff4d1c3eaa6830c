package io.paxoscp.hbase.internal.admin;

import java.io.IOException;
import java.util.List;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.TableDescriptor;
import org.apache.hadoop.hbase.util.Bytes;

/** The forms of {@link TableQueries} that return HBase 1's descriptors. */
@SuppressWarnings("deprecation") // In Java 8 this does not cover an import, hence the full names.
final class OlderQueries {
  private final TableQueries queries;

  OlderQueries(TableQueries queries) {
    this.queries = queries;
  }

  public org.apache.hadoop.hbase.HTableDescriptor getTableDescriptor(TableName name)
      throws IOException {
    return new org.apache.hadoop.hbase.HTableDescriptor(queries.getDescriptor(name));
  }

  public org.apache.hadoop.hbase.HTableDescriptor[] listTables() throws IOException {
    return older(queries.listTableDescriptors());
  }

  public org.apache.hadoop.hbase.HTableDescriptor[] listTables(Pattern pattern)
      throws IOException {
    return older(queries.listTableDescriptors(pattern));
  }

  public org.apache.hadoop.hbase.HTableDescriptor[] listTables(Pattern pattern, boolean system)
      throws IOException {
    return listTables(pattern);
  }

  public org.apache.hadoop.hbase.HTableDescriptor[] listTables(String regex) throws IOException {
    return listTables(Pattern.compile(regex));
  }

  public org.apache.hadoop.hbase.HTableDescriptor[] listTables(String regex, boolean system)
      throws IOException {
    return listTables(regex);
  }

  public org.apache.hadoop.hbase.HTableDescriptor[] listTableDescriptorsByNamespace(String name)
      throws IOException {
    return older(queries.listTableDescriptorsByNamespace(Bytes.toBytes(name)));
  }

  public org.apache.hadoop.hbase.HTableDescriptor[] getTableDescriptorsByTableName(
      List<TableName> names) throws IOException {
    return older(queries.listTableDescriptors(names));
  }

  public org.apache.hadoop.hbase.HTableDescriptor[] getTableDescriptors(List<String> names)
      throws IOException {
    return getTableDescriptorsByTableName(
        names.stream().map(TableName::valueOf).collect(Collectors.toList()));
  }

  private static org.apache.hadoop.hbase.HTableDescriptor[] older(List<TableDescriptor> tables) {
    return tables.stream()
        .map(org.apache.hadoop.hbase.HTableDescriptor::new)
        .toArray(org.apache.hadoop.hbase.HTableDescriptor[]::new);
  }
}

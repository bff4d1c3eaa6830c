package io.paxoscp.hbase.internal.admin;

import java.io.IOException;
import java.util.Set;
import java.util.TreeSet;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.ColumnFamilyDescriptor;
import org.apache.hadoop.hbase.client.TableDescriptor;
import org.apache.hadoop.hbase.client.TableDescriptorBuilder;
import org.apache.hadoop.hbase.util.Bytes;

/**
 * Admin's methods that change tables. {@link AdminProxy} finds them by their signatures. A table is
 * one region, so split keys are checked as HBase checks them and then have no use.
 */
final class TableChanges {
  private final Catalog catalog;
  private final TableQueries queries;

  TableChanges(Catalog catalog, TableQueries queries) {
    this.catalog = catalog;
    this.queries = queries;
  }

  public void createTable(TableDescriptor table) throws IOException {
    catalog.create(table);
  }

  public void createTable(TableDescriptor table, byte[][] splitKeys) throws IOException {
    Set<byte[]> seen = new TreeSet<>(Bytes.BYTES_COMPARATOR);
    for (byte[] key : splitKeys == null ? new byte[0][] : splitKeys) {
      if (key.length == 0) {
        throw new IllegalArgumentException("a split key is empty");
      }
      if (!seen.add(key)) {
        throw new IllegalArgumentException("split key " + Bytes.toStringBinary(key) + " repeats");
      }
    }
    createTable(table);
  }

  public void createTable(TableDescriptor table, byte[] startKey, byte[] endKey, int regions)
      throws IOException {
    if (regions < 3) {
      throw new IllegalArgumentException("a range of keys needs at least three regions");
    }
    if (Bytes.compareTo(startKey, endKey) >= 0) {
      throw new IllegalArgumentException("the start key must be less than the end key");
    }
    createTable(table);
  }

  public void cloneTableSchema(TableName from, TableName to, boolean keepSplits)
      throws IOException {
    createTable(TableDescriptorBuilder.copy(to, queries.getDescriptor(from)));
  }

  public void enableTable(TableName name) throws IOException {
    catalog.enable(name);
  }

  public void disableTable(TableName name) throws IOException {
    catalog.disable(name);
  }

  public void truncateTable(TableName name, boolean keepSplits) throws IOException {
    catalog.truncate(name);
  }

  public void deleteTable(TableName name) throws IOException {
    catalog.delete(name);
  }

  public void addColumnFamily(TableName name, ColumnFamilyDescriptor family) throws IOException {
    catalog.addFamily(name, family);
  }

  public void addColumn(TableName name, ColumnFamilyDescriptor family) throws IOException {
    addColumnFamily(name, family);
  }
}

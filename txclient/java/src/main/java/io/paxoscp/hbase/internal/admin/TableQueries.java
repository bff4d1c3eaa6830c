package io.paxoscp.hbase.internal.admin;

import io.paxoscp.hbase.internal.net.Budget;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.function.Predicate;
import java.util.regex.Pattern;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.TableNotFoundException;
import org.apache.hadoop.hbase.client.RegionInfo;
import org.apache.hadoop.hbase.client.TableDescriptor;
import org.apache.hadoop.hbase.util.Bytes;

/**
 * Admin's methods that describe and list tables. {@link AdminProxy} finds them by their signatures.
 * There are no system tables, so to include them changes nothing.
 */
final class TableQueries {
  private final Catalog catalog;

  TableQueries(Catalog catalog) {
    this.catalog = catalog;
  }

  public boolean tableExists(TableName name) throws IOException {
    try {
      catalog.record(name, catalog.budget());
      return true;
    } catch (TableNotFoundException e) {
      return false;
    }
  }

  public boolean isTableDisabled(TableName name) throws IOException {
    return catalog.record(name, catalog.budget()).getDisabled();
  }

  public boolean isTableEnabled(TableName name) throws IOException {
    return !isTableDisabled(name);
  }

  public boolean isTableAvailable(TableName name) throws IOException {
    try {
      return isTableEnabled(name);
    } catch (TableNotFoundException e) {
      return false;
    }
  }

  public boolean isTableAvailable(TableName name, byte[][] splitKeys) throws IOException {
    return isTableAvailable(name);
  }

  public List<RegionInfo> getRegions(TableName name) throws IOException {
    return new ArrayList<>(Collections.singleton(catalog.region(name)));
  }

  public TableDescriptor getDescriptor(TableName name) throws IOException {
    Budget budget = catalog.budget();
    return catalog.descriptor(catalog.record(name, budget), budget);
  }

  public TableName[] listTableNames() throws IOException {
    return names(name -> true);
  }

  public TableName[] listTableNames(Pattern pattern) throws IOException {
    // As in HBase, a table of the default namespace matches with or without "default:".
    return names(
        name ->
            pattern == null
                || pattern.matcher(name.getNameAsString()).matches()
                || pattern.matcher(name.getNameWithNamespaceInclAsString()).matches());
  }

  public TableName[] listTableNames(Pattern pattern, boolean system) throws IOException {
    return listTableNames(pattern);
  }

  public TableName[] listTableNames(String regex) throws IOException {
    return listTableNames(Pattern.compile(regex));
  }

  public TableName[] listTableNames(String regex, boolean system) throws IOException {
    return listTableNames(regex);
  }

  public TableName[] listTableNamesByNamespace(String namespace) throws IOException {
    return names(name -> name.getNamespaceAsString().equals(namespace));
  }

  public List<TableDescriptor> listTableDescriptors() throws IOException {
    return describe(Arrays.asList(listTableNames()));
  }

  public List<TableDescriptor> listTableDescriptors(Pattern pattern) throws IOException {
    return describe(Arrays.asList(listTableNames(pattern)));
  }

  public List<TableDescriptor> listTableDescriptors(Pattern pattern, boolean system)
      throws IOException {
    return listTableDescriptors(pattern);
  }

  public List<TableDescriptor> listTableDescriptors(List<TableName> names) throws IOException {
    return names == null || names.isEmpty() ? listTableDescriptors() : describe(names);
  }

  public List<TableDescriptor> listTableDescriptorsByNamespace(byte[] namespace)
      throws IOException {
    return describe(Arrays.asList(listTableNamesByNamespace(Bytes.toString(namespace))));
  }

  private TableName[] names(Predicate<TableName> wanted) throws IOException {
    return catalog.names(catalog.budget()).stream().filter(wanted).toArray(TableName[]::new);
  }

  private List<TableDescriptor> describe(List<TableName> names) throws IOException {
    Budget budget = catalog.budget();
    List<TableDescriptor> tables = new ArrayList<>();
    for (TableName name : names) {
      try {
        tables.add(catalog.descriptor(catalog.record(name, budget), budget));
      } catch (TableNotFoundException e) {
        // A list leaves out what does not exist, as in HBase.
      }
    }
    return tables;
  }
}

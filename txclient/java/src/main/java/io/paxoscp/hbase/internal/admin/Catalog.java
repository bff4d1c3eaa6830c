package io.paxoscp.hbase.internal.admin;

import com.google.protobuf.ByteString;
import io.paxoscp.hbase.internal.net.Budget;
import io.paxoscp.hbase.internal.net.Timeouts;
import io.paxoscp.v1.Row;
import io.paxoscp.v1.Table;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import org.apache.hadoop.hbase.InvalidFamilyOperationException;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.TableNotDisabledException;
import org.apache.hadoop.hbase.TableNotEnabledException;
import org.apache.hadoop.hbase.client.ColumnFamilyDescriptor;
import org.apache.hadoop.hbase.client.RegionInfo;
import org.apache.hadoop.hbase.client.RegionInfoBuilder;
import org.apache.hadoop.hbase.client.TableDescriptor;
import org.apache.hadoop.hbase.client.TableDescriptorBuilder;
import org.apache.hadoop.hbase.util.Bytes;

/** HBase's rules for a table's life. A change that another client overtakes is judged anew. */
public final class Catalog {
  private interface Change {
    Table.Builder apply(Table old) throws IOException;
  }

  private final Records records;
  private final Timeouts timeouts;

  /** Takes the timeouts for Admin's calls. */
  public Catalog(Records records, Timeouts timeouts) {
    this.records = records;
    this.timeouts = timeouts;
  }

  /** Starts the clock for one call. */
  public Budget budget() {
    return new Budget(timeouts);
  }

  /** Returns a table's current record, or throws TableNotFoundException. */
  public Table record(TableName name, Budget budget) throws IOException {
    return records.describe(name.getNameAsString(), budget);
  }

  /** Describes a record. If it declares no families, the table's first rows stand in. */
  public TableDescriptor descriptor(Table record, Budget budget) throws IOException {
    List<Row> rows =
        record.getFamiliesCount() == 0
            ? records.firstRows(record.getGroup(), budget)
            : Collections.emptyList();
    return Descriptors.describe(record, rows);
  }

  /** Returns the one region of a table that exists. */
  public RegionInfo region(TableName name) throws IOException {
    record(name, budget());
    return RegionInfoBuilder.newBuilder(name).setRegionId(0).build();
  }

  /** Lists the tables in HBase's order: by namespace, and then by name. */
  List<TableName> names(Budget budget) throws IOException {
    List<TableName> names = new ArrayList<>();
    List<String> page = records.list("", budget);
    while (!page.isEmpty()) {
      page.forEach(group -> tableName(group).ifPresent(names::add));
      page = records.list(page.get(page.size() - 1), budget);
    }
    names.sort(Comparator.comparing(TableName::getNameWithNamespaceInclAsString));
    return names;
  }

  private static Optional<TableName> tableName(String group) {
    try {
      // The group "default:t" is not the table of that name, whose group is "t".
      return Optional.of(TableName.valueOf(group)).filter(t -> t.getNameAsString().equals(group));
    } catch (IllegalArgumentException illegal) {
      return Optional.empty();
    }
  }

  void create(TableDescriptor table) throws IOException {
    Descriptors.check(table);
    Table.Builder record =
        Table.newBuilder()
            .setGroup(table.getTableName().getNameAsString())
            .setSettings(Descriptors.settings(table));
    for (ColumnFamilyDescriptor family : table.getColumnFamilies()) {
      record.addFamilies(ByteString.copyFrom(family.getName()));
    }
    records.create(record, budget());
  }

  void enable(TableName name) throws IOException {
    alter(name, budget(), old -> requireDisabled(name, old).toBuilder().setDisabled(false));
  }

  void disable(TableName name) throws IOException {
    alter(
        name,
        budget(),
        old -> {
          if (old.getDisabled()) {
            throw new TableNotEnabledException(name);
          }
          return old.toBuilder().setDisabled(true);
        });
  }

  void addFamily(TableName name, ColumnFamilyDescriptor family) throws IOException {
    Descriptors.check(family);
    Budget budget = budget();
    alter(name, budget, old -> withFamily(old, family, budget));
  }

  private Table.Builder withFamily(Table old, ColumnFamilyDescriptor family, Budget budget)
      throws IOException {
    TableDescriptor table = descriptor(old, budget);
    if (table.hasColumnFamily(family.getName())) {
      throw new InvalidFamilyOperationException(
          "Column family '" + Bytes.toStringBinary(family.getName()) + "' in table '"
              + old.getGroup() + "' already exists so cannot be added");
    }
    table = TableDescriptorBuilder.newBuilder(table).setColumnFamily(family).build();
    Table.Builder next = old.toBuilder().setSettings(Descriptors.settings(table));
    // To declare a first family would shut out those that only later rows have.
    if (old.getFamiliesCount() > 0) {
      next.addFamilies(ByteString.copyFrom(family.getName()));
    }
    return next;
  }

  /** Empties a disabled table, and enables it. */
  void truncate(TableName name) throws IOException {
    Budget budget = budget();
    while (true) {
      Table record = requireDisabled(name, record(name, budget));
      // Taken first, since families that were never declared show only in the rows.
      ByteString settings = Descriptors.settings(descriptor(record, budget));
      Optional<Table> emptied = records.empty(record, budget);
      if (emptied.isPresent()) {
        Table.Builder enabled = emptied.get().toBuilder().setDisabled(false).setSettings(settings);
        if (!records.alter(emptied.get(), enabled, budget).isPresent()) {
          alter(name, budget, old -> old.toBuilder().setDisabled(false));
        }
        return;
      }
    }
  }

  void delete(TableName name) throws IOException {
    Budget budget = budget();
    boolean removed = false;
    while (!removed) {
      removed = records.remove(requireDisabled(name, record(name, budget)), budget);
    }
  }

  private void alter(TableName name, Budget budget, Change change) throws IOException {
    boolean altered = false;
    while (!altered) {
      Table old = record(name, budget);
      altered = records.alter(old, change.apply(old), budget).isPresent();
    }
  }

  private static Table requireDisabled(TableName name, Table record) throws IOException {
    if (!record.getDisabled()) {
      throw new TableNotDisabledException(name);
    }
    return record;
  }
}

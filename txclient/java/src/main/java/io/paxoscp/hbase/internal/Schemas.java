package io.paxoscp.hbase.internal;

import io.paxoscp.hbase.internal.admin.Catalog;
import io.paxoscp.hbase.internal.admin.Records;
import io.paxoscp.hbase.internal.net.Budget;
import io.paxoscp.hbase.internal.net.Sites;
import io.paxoscp.hbase.internal.net.Timeouts;
import io.paxoscp.v1.Table;
import java.io.IOException;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.TableNotEnabledException;
import org.apache.hadoop.hbase.client.TableDescriptor;

/**
 * The cache of enabled tables' schemas. An entry needs no expiry, since each operation carries its
 * version and the service says when that is old.
 */
final class Schemas {
  private static final int MAX_TABLES = 10_000;

  private final Map<String, TableSchema> cache = new ConcurrentHashMap<>();
  private final Catalog catalog;

  Schemas(Sites sites, Timeouts timeouts) {
    this.catalog = new Catalog(new Records(sites, this::forget), timeouts);
  }

  /** Returns the catalog whose changes this cache hears of. */
  Catalog catalog() {
    return catalog;
  }

  TableSchema get(TableName table, boolean fresh, Budget budget) throws IOException {
    String group = table.getNameAsString();
    TableSchema cached = cache.get(group);
    if (cached != null && !fresh) {
      return cached;
    }
    forget(group);
    Table record = catalog.record(table, budget);
    if (record.getDisabled()) {
      throw new TableNotEnabledException(group + " is disabled.");
    }
    if (cache.size() >= MAX_TABLES) {
      cache.clear();
    }
    TableSchema schema = new TableSchema(record, catalog);
    cache.put(group, schema);
    return schema;
  }

  /** Describes a table as it is now, enabled or not. */
  TableDescriptor descriptor(TableName table, Budget budget) throws IOException {
    return catalog.descriptor(catalog.record(table, budget), budget);
  }

  void forget(String group) {
    cache.remove(group);
  }
}

package io.paxoscp.hbase.internal;

import io.paxoscp.hbase.internal.admin.Catalog;
import io.paxoscp.v1.Table;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.Set;
import java.util.TreeSet;
import org.apache.hadoop.hbase.client.TableDescriptor;
import org.apache.hadoop.hbase.util.Bytes;

/** One version of an enabled table's record. */
final class TableSchema implements Schema {
  private final Table record;
  private final Catalog catalog;
  private final Set<byte[]> families = new TreeSet<>(Bytes.BYTES_COMPARATOR);

  /** Made when first asked for. Two threads may both make it, to no harm. */
  private volatile TableDescriptor descriptor;

  TableSchema(Table record, Catalog catalog) {
    this.record = record;
    this.catalog = catalog;
    record.getFamiliesList().forEach(family -> families.add(family.toByteArray()));
  }

  String group() {
    return record.getGroup();
  }

  long version() {
    return record.getVersion();
  }

  @Override
  public boolean hasFamily(byte[] family) {
    return families.isEmpty() || families.contains(family);
  }

  @Override
  public TableDescriptor descriptor() {
    try {
      if (descriptor == null) {
        descriptor = catalog.descriptor(record, catalog.budget());
      }
      return descriptor;
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}

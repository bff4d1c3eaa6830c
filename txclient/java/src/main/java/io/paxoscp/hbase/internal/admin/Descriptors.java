package io.paxoscp.hbase.internal.admin;

import com.google.protobuf.ByteString;
import io.paxoscp.hbase.UnsupportedFeatureException;
import io.paxoscp.v1.Cell;
import io.paxoscp.v1.Row;
import io.paxoscp.v1.Table;
import java.io.IOException;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.HConstants;
import org.apache.hadoop.hbase.KeepDeletedCells;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.ColumnFamilyDescriptor;
import org.apache.hadoop.hbase.client.ColumnFamilyDescriptorBuilder;
import org.apache.hadoop.hbase.client.TableDescriptor;
import org.apache.hadoop.hbase.client.TableDescriptorBuilder;
import org.apache.hadoop.hbase.exceptions.DeserializationException;
import org.apache.hadoop.hbase.util.Bytes;

/** Turns HBase's descriptors into records and back. */
final class Descriptors {
  private Descriptors() {}

  /** Refuses what would change a table's behaviour. The rest only tunes HBase's storage. */
  static void check(TableDescriptor table) throws IOException {
    if (table.getColumnFamilyCount() == 0) {
      throw new DoNotRetryIOException("Table should have at least one column family.");
    }
    refuse(!table.getCoprocessorDescriptors().isEmpty(), "coprocessors");
    refuse(table.isReadOnly(), "read-only tables (READONLY)");
    refuse(table.getRegionReplication() > 1, "region replicas (REGION_REPLICATION)");
    for (ColumnFamilyDescriptor family : table.getColumnFamilies()) {
      check(family);
    }
  }

  static void check(ColumnFamilyDescriptor family) {
    String where = " in family " + Bytes.toStringBinary(family.getName());
    refuse(family.getTimeToLive() != HConstants.FOREVER, "a TTL" + where);
    refuse(family.getMaxVersions() != 1, "older versions (VERSIONS)" + where);
    refuse(family.getMinVersions() != 0, "older versions (MIN_VERSIONS)" + where);
    refuse(family.getKeepDeletedCells() != KeepDeletedCells.FALSE, "KEEP_DELETED_CELLS" + where);
    refuse(
        family.getEncryptionType() != null || family.getEncryptionKey() != null,
        "encryption" + where);
    refuse(
        family.getScope() != HConstants.REPLICATION_SCOPE_LOCAL,
        "replication to HBase's peers (REPLICATION_SCOPE)" + where);
  }

  private static void refuse(boolean asked, String feature) {
    if (asked) {
      throw new UnsupportedFeatureException(feature);
    }
  }

  /** Returns the form in which a record keeps a descriptor. */
  static ByteString settings(TableDescriptor table) {
    return ByteString.copyFrom(TableDescriptorBuilder.toByteArray(table));
  }

  /** Describes a record, with the families that it declares and those that the rows show. */
  static TableDescriptor describe(Table record, List<Row> rows) throws IOException {
    Set<ByteString> families = new HashSet<>(record.getFamiliesList());
    for (Row row : rows) {
      for (Cell cell : row.getCellsList()) {
        families.add(familyOf(cell.getAttr()));
      }
    }
    TableDescriptor kept = kept(record);
    TableDescriptorBuilder table = TableDescriptorBuilder.newBuilder(kept);
    for (ByteString family : families) {
      byte[] name = family.toByteArray();
      if (isLegalFamily(name) && !kept.hasColumnFamily(name)) {
        table.setColumnFamily(ColumnFamilyDescriptorBuilder.of(name));
      }
    }
    return table.build();
  }

  private static TableDescriptor kept(Table record) throws IOException {
    TableName name = TableName.valueOf(record.getGroup());
    if (record.getSettings().isEmpty()) {
      return TableDescriptorBuilder.newBuilder(name).build();
    }
    try {
      byte[] settings = record.getSettings().toByteArray();
      return TableDescriptorBuilder.copy(name, TableDescriptorBuilder.parseFrom(settings));
    } catch (DeserializationException e) {
      throw new DoNotRetryIOException("the settings of " + name + " are another client's", e);
    }
  }

  /** Returns what precedes the colon in FAMILY:QUALIFIER, or nothing if there is none. */
  private static ByteString familyOf(ByteString attr) {
    for (int i = 0; i < attr.size(); i++) {
      if (attr.byteAt(i) == ':') {
        return attr.substring(0, i);
      }
    }
    return ByteString.EMPTY;
  }

  private static boolean isLegalFamily(byte[] name) {
    try {
      ColumnFamilyDescriptorBuilder.isLegalColumnFamilyName(name);
      return true;
    } catch (IllegalArgumentException e) {
      return false;
    }
  }
}

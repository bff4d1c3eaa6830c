package io.paxoscp.hbase.internal;

import org.apache.hadoop.hbase.client.TableDescriptor;

/** What a table's calls are checked against. */
public interface Schema {
  /** Reports whether the table has a family. One whose families were never declared has all. */
  boolean hasFamily(byte[] family);

  /** Returns the table as HBase describes it. */
  TableDescriptor descriptor();
}

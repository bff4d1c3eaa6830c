package io.paxoscp.hbase.internal.table;

import io.paxoscp.hbase.internal.Scope;
import io.paxoscp.v1.Operation;
import io.paxoscp.v1.Row;
import io.paxoscp.v1.ScanRequest;
import io.paxoscp.v1.ScanResponse;
import java.io.IOException;
import java.util.Collections;
import java.util.List;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.Scan;

/**
 * Fetches a scan's rows. A page costs a round trip between sites, so pages are as large as the
 * service allows unless the scan seems to want little. Then they start small and grow.
 */
final class Pages {
  private static final int MOST_ROWS = 10_000;
  private static final int GROWTH = 4;

  /** A transaction conflicts on every row that it fetches, even if it never looks at it. */
  private static final int FIRST_ROWS_IN_TRANSACTION = 100;

  private final Scope scope;
  private final TableName table;
  private final SieveRules rules;
  private final Selection selection;
  private final KeyRange range;
  private int rows;
  private boolean started;

  Pages(Scope scope, TableName table, Scan scan, SieveRules rules) {
    this.scope = scope;
    this.table = table;
    this.rules = rules;
    this.selection = new Selection(scan.getFamilyMap());
    this.range = new KeyRange(scan);
    long first = scope.inTransaction() ? FIRST_ROWS_IN_TRANSACTION : MOST_ROWS;
    if (scan.getCaching() > 0) {
      first = Math.min(scan.getCaching(), MOST_ROWS);
    }
    if (scan.getLimit() > 0) {
      first = Math.min(first, scan.getLimit());
    }
    if (rules.filter != null) {
      first = Math.min(first, Math.max(1, rules.filter.pageSize()));
    }
    this.rows = (int) first;
  }

  boolean hasMore() {
    return !started || !range.isEmpty();
  }

  /** Leaves out the rows that the scan would meet before this one. */
  void skipTo(byte[] row) {
    range.skipTo(row);
  }

  /** Returns the next page, which may be empty, for a scan that wants at most so many rows. */
  List<Row> next(Sieve sieve, long wanted) throws IOException {
    if (range.isEmpty()) {
      // There is nothing to read, but HBase still refuses an unknown table or family.
      if (!started) {
        scope.schema(table, true);
        check(sieve);
      }
      started = true;
      return Collections.emptyList();
    }
    int limit = rules.keepsAll() ? (int) Math.min(rows, wanted) : rows;
    List<Operation> request = Collections.singletonList(request(limit));
    ScanResponse page =
        scope.read(
            table,
            steps -> {
              check(sieve);
              return steps.read(request).get(0).getScan();
            });
    started = true;
    range.resumeAt(page.getNext());
    rows = Math.min(rows * GROWTH, MOST_ROWS);
    return page.getRowsList();
  }

  private void check(Sieve sieve) throws IOException {
    Families families = new Families(scope, table);
    List<byte[]> named = selection.families();
    families.refreshUnlessKnown(named);
    families.require(named);
    selection.checkLimits();
    if (rules.filter != null) {
      sieve.checkScan(named.isEmpty() ? families.declared() : named);
    }
  }

  private Operation request(int limit) {
    ScanRequest.Builder scan = range.request().setLimit(limit);
    if (rules.needsWholeFamilies()) {
      for (byte[] family : selection.families()) {
        scan.addPrefixes(Columns.prefix(family));
      }
    } else {
      scan.addAllAttrs(selection.attrs());
      scan.addAllPrefixes(selection.prefixes());
    }
    return Operation.newBuilder().setScan(scan).build();
  }
}

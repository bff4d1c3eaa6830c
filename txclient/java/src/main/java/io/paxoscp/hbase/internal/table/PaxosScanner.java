package io.paxoscp.hbase.internal.table;

import io.paxoscp.hbase.internal.Scope;
import io.paxoscp.v1.Row;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.Result;
import org.apache.hadoop.hbase.client.ResultScanner;
import org.apache.hadoop.hbase.client.Scan;
import org.apache.hadoop.hbase.client.metrics.ScanMetrics;

/** A scan. Like HBase's, it reads nothing until its first result is asked for. */
final class PaxosScanner implements ResultScanner {
  private final SieveRules rules;
  private final Sieve sieve;
  private final Pages pages;
  private final ScanCounts counts;
  private final Deque<Row> fetched = new ArrayDeque<>();
  private final Deque<Result> ready = new ArrayDeque<>();
  private long rowsWanted;
  private boolean closed;

  PaxosScanner(Scope scope, TableName table, Scan scan) throws IOException {
    Features.check(scan);
    this.rules = new SieveRules(scan);
    this.sieve = new Sieve(rules);
    this.pages = new Pages(scope, table, scan, rules);
    this.counts = new ScanCounts(scan);
    this.rowsWanted = scan.getLimit() > 0 ? scan.getLimit() : Long.MAX_VALUE;
  }

  @Override
  public Result next() throws IOException {
    while (ready.isEmpty() && !closed) {
      if (rowsWanted == 0 || sieve.isDone()) {
        close();
      } else if (!fetched.isEmpty()) {
        siftRow();
      } else if (pages.hasMore()) {
        fetchPage();
      } else {
        close();
      }
    }
    return ready.poll();
  }

  private void fetchPage() throws IOException {
    byte[] hinted = sieve.hintedRow();
    if (hinted != null) {
      pages.skipTo(hinted);
    }
    fetched.addAll(pages.next(sieve, rowsWanted));
    counts.page();
  }

  /** A row that fails stays first in line, so that asking again cannot skip it unseen. */
  private void siftRow() throws IOException {
    Row row = fetched.element();
    List<Cell> cells = sieve.sift(Columns.cells(row.getKey(), row.getCellsList()));
    fetched.remove();
    counts.row(cells);
    if (cells.isEmpty()) {
      return;
    }
    rowsWanted--;
    int size = rules.batch > 0 ? Math.min(rules.batch, cells.size()) : cells.size();
    for (int from = 0; from < cells.size(); from += size) {
      int to = Math.min(from + size, cells.size());
      ready.add(Result.create(cells.subList(from, to), null, false, to < cells.size()));
    }
  }

  @Override
  public void close() {
    if (!closed) {
      closed = true;
      fetched.clear();
      ready.clear();
      counts.publish();
    }
  }

  /** The service holds nothing for a scan, so there is no lease to lose. */
  @Override
  public boolean renewLease() {
    return !closed;
  }

  @Override
  public ScanMetrics getScanMetrics() {
    return counts.metrics();
  }
}

package io.paxoscp.hbase.internal.table;

import java.util.List;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.client.Scan;
import org.apache.hadoop.hbase.client.metrics.ScanMetrics;
import org.apache.hadoop.hbase.shaded.protobuf.ProtobufUtil;

/** Keeps those of a scan's metrics that mean something here, if the scan asks for metrics. */
final class ScanCounts {
  private final Scan scan;

  /** Null unless asked for. */
  private final ScanMetrics metrics;

  ScanCounts(Scan scan) {
    this.scan = scan;
    this.metrics = scan.isScanMetricsEnabled() ? new ScanMetrics() : null;
    if (metrics != null) {
      metrics.countOfRegions.set(1);
    }
  }

  ScanMetrics metrics() {
    return metrics;
  }

  void page() {
    if (metrics != null) {
      metrics.countOfRPCcalls.incrementAndGet();
    }
  }

  /** Counts a row, given what the filter left of it. */
  void row(List<Cell> kept) {
    if (metrics == null) {
      return;
    }
    metrics.countOfRowsScanned.incrementAndGet();
    if (kept.isEmpty()) {
      metrics.countOfRowsFiltered.incrementAndGet();
    }
    for (Cell cell : kept) {
      metrics.countOfBytesInResults.addAndGet(cell.getSerializedSize());
    }
  }

  /** Leaves the metrics where the deprecated {@code Scan.getScanMetrics} looks for them. */
  @SuppressWarnings("deprecation")
  void publish() {
    if (metrics != null) {
      byte[] data = ProtobufUtil.toScanMetrics(metrics, false).toByteArray();
      scan.setAttribute(Scan.SCAN_ATTRIBUTES_METRICS_DATA, data);
    }
  }
}

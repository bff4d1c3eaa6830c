package io.paxoscp.hbase.internal;

import io.paxoscp.hbase.UnsupportedFeatureException;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.client.Mutation;
import org.apache.hadoop.hbase.client.RetriesExhaustedWithDetailsException;
import org.apache.hadoop.hbase.client.Row;
import org.apache.hadoop.hbase.client.Table;

/** Writes a {@link Mutator}'s buffer, so that each mutation is either written or reported. */
final class Flush {
  private final Table table;
  private final List<Row> failed = new ArrayList<>();
  private final List<Throwable> causes = new ArrayList<>();

  private Flush(Table table) {
    this.table = table;
  }

  static void write(Table table, List<Mutation> mutations)
      throws RetriesExhaustedWithDetailsException {
    Flush flush = new Flush(table);
    flush.batch(mutations);
    if (!flush.failed.isEmpty()) {
      List<String> servers = Collections.nCopies(flush.failed.size(), "paxoscp");
      throw new RetriesExhaustedWithDetailsException(flush.causes, flush.failed, servers);
    }
  }

  private void batch(List<Mutation> mutations) {
    Object[] results = new Object[mutations.size()];
    try {
      table.batch(mutations, results);
    } catch (UnsupportedFeatureException e) {
      isolate(mutations, e);
    } catch (IOException | RuntimeException e) {
      report(mutations, results, e);
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      report(mutations, results, e);
    }
  }

  /** A batch refuses a feature before it writes. Halving spares the mutations that are sound. */
  private void isolate(List<Mutation> mutations, UnsupportedFeatureException refusal) {
    if (mutations.size() == 1) {
      failed.add(mutations.get(0));
      // HBase's summary of failures quotes the messages of this type alone.
      causes.add(new DoNotRetryIOException(refusal.getMessage(), refusal));
      return;
    }
    int middle = mutations.size() / 2;
    batch(mutations.subList(0, middle));
    batch(mutations.subList(middle, mutations.size()));
  }

  private void report(List<Mutation> mutations, Object[] results, Exception thrown) {
    for (int i = 0; i < results.length; i++) {
      if (results[i] == null || results[i] instanceof Throwable) {
        failed.add(mutations.get(i));
        causes.add(results[i] == null ? thrown : (Throwable) results[i]);
      }
    }
  }
}

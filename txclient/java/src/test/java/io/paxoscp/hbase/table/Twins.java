package io.paxoscp.hbase.table;

import static org.junit.jupiter.api.Assertions.fail;

import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.PrintStream;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.hbase.NotServingRegionException;
import org.apache.hadoop.hbase.TableNotEnabledException;
import org.apache.hadoop.hbase.client.RetriesExhaustedWithDetailsException;
import org.apache.hadoop.hbase.client.Table;

/** A table in HBase and one in paxoscp, which get the same calls and must answer alike. */
final class Twins {
  /** Each increment of a cell in a batch may put its timestamp a millisecond further ahead. */
  private static final int MOST_MILLIS_AHEAD = 3;

  private static final int CALLS_SHOWN = 40;

  final Table paxos;
  private final Table hbase;
  private final long seed;
  private final Tally tally;
  private final List<Step> history = new ArrayList<>();

  Twins(Table hbase, Table paxos, long seed, Tally tally) {
    this.hbase = hbase;
    this.paxos = paxos;
    this.seed = seed;
    this.tally = tally;
  }

  /** Makes a call on both. */
  void take(Step step) throws IOException, InterruptedException {
    follow(step, step.on(paxos));
  }

  /** Makes in HBase a call that paxoscp has answered. */
  void follow(Step step, Step.Outcome ours) throws IOException, InterruptedException {
    history.add(step);
    Requests drawn = step.drawn();
    for (byte[] row : drawn.rowsLosingVersions) {
      Compaction.dropOlderVersions(hbase, row);
    }
    Step.Outcome theirs = onHBase(step);
    if (step.kind.mayWrite()) {
      // HBase orders writes by their milliseconds, and loses a put that shares one with a delete.
      boolean batch = step.kind == Kind.BATCH || step.kind == Kind.BATCH_CALLBACK;
      RealHBase.awaitClock(batch ? MOST_MILLIS_AHEAD : 0);
    }
    for (byte[] row : drawn.rowsLosingFamilies) {
      Compaction.dropDeletedCells(hbase, row);
    }
    compare(step, theirs, ours);
  }

  /**
   * Makes a call on both, where neither can be read or written. It allows for one difference: a
   * batch in HBase never learns that the table is disabled, and fails for want of a region.
   */
  void takeWithoutEffect(Step step) throws IOException, InterruptedException {
    history.add(step);
    Step.Outcome theirs = onHBase(step);
    if (theirs.answer instanceof RetriesExhaustedWithDetailsException) {
      String noRegion = NotServingRegionException.class.getName();
      String text = theirs.text.replace(noRegion, TableNotEnabledException.class.getName());
      theirs = new Step.Outcome(theirs.answer, text);
    }
    compare(step, theirs, step.on(paxos));
  }

  /** HBase's client prints a stack trace for each scan that is refused, and many are. */
  private Step.Outcome onHBase(Step step) throws IOException, InterruptedException {
    PrintStream errors = System.err;
    System.setErr(new PrintStream(new ByteArrayOutputStream()));
    try {
      return step.on(hbase);
    } finally {
      System.setErr(errors);
    }
  }

  private void compare(Step step, Step.Outcome theirs, Step.Outcome ours) throws IOException {
    if (!theirs.text.equals(ours.text)) {
      AssertionError error = new AssertionError(report("answers", theirs.text, ours.text));
      for (Object answer : new Object[] {theirs.answer, ours.answer}) {
        if (answer instanceof Throwable) {
          error.addSuppressed((Throwable) answer);
        }
      }
      throw error;
    }
    tally.count(step.kind, theirs.answer);
  }

  void compareContents() throws IOException {
    String theirs = Tables.content(hbase);
    String ours = Tables.content(paxos);
    if (!theirs.equals(ours)) {
      fail(report("contents", theirs, ours));
    }
  }

  private String report(String what, String theirs, String ours) throws IOException {
    StringBuilder report = new StringBuilder();
    report.append(String.format("With -Dpaxoscp.seed=%d the %s differ after:%n", seed, what));
    for (int i = Math.max(0, history.size() - CALLS_SHOWN); i < history.size(); i++) {
      report.append(String.format("%6d %s%n", i, history.get(i).describe()));
    }
    return report.append(String.format("HBase:   %s%npaxoscp: %s%n", theirs, ours)).toString();
  }
}

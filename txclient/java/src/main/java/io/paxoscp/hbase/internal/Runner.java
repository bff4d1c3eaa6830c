package io.paxoscp.hbase.internal;

import io.paxoscp.hbase.internal.net.Budget;
import io.paxoscp.hbase.internal.net.Sites;
import java.io.IOException;

/** Makes runs of a transaction until one commits, or fails in a way that another would too. */
final class Runner {
  /** One run's work, with its commit. */
  interface Work<T> {
    T apply(Run run) throws IOException;
  }

  private final Sites sites;
  private final Schemas schemas;

  Runner(Sites sites, Schemas schemas) {
    this.sites = sites;
    this.schemas = schemas;
  }

  <T> T run(Budget budget, Work<T> work) throws IOException {
    sites.checkOpen();
    Run run = new Run(sites, schemas, true);
    try {
      while (true) {
        try {
          return work.apply(run);
        } catch (IOException | RuntimeException | Error thrown) {
          if (stands(thrown, run, budget)) {
            throw thrown;
          }
        }
        run = run.next(budget);
      }
    } finally {
      run.cancel();
    }
  }

  /**
   * Reports whether the work's exception goes to the caller, or else the work runs again. It may
   * stem from stale reads, so the run's own state decides, and never the exception's type.
   */
  private static boolean stands(Throwable thrown, Run run, Budget budget) throws IOException {
    try {
      run.rollback(budget);
      return true;
    } catch (IOException e) {
      if (run.isAborted()) {
        return false;
      }
      IOException error = run.error() != null ? run.error() : e;
      if (error != thrown && error != thrown.getCause()) {
        error.addSuppressed(thrown);
      }
      throw error;
    }
  }
}

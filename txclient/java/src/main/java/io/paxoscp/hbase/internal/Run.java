package io.paxoscp.hbase.internal;

import io.paxoscp.hbase.TransactionAbortedException;
import io.paxoscp.hbase.UnknownOutcomeException;
import io.paxoscp.hbase.internal.net.Budget;
import io.paxoscp.hbase.internal.net.Failure;
import io.paxoscp.hbase.internal.net.Sites;
import io.paxoscp.hbase.internal.net.Stream;
import io.paxoscp.v1.Begin;
import io.paxoscp.v1.Commit;
import io.paxoscp.v1.Counter;
import io.paxoscp.v1.Operation;
import io.paxoscp.v1.OperationResult;
import io.paxoscp.v1.OutcomeResponse;
import io.paxoscp.v1.TransactRequest;
import io.paxoscp.v1.TransactRequest.End;
import io.paxoscp.v1.TransactResponse;
import io.paxoscp.v1.TransactResponse.State;
import io.paxoscp.v1.TransactionId;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import org.apache.hadoop.hbase.DoNotRetryIOException;

/**
 * One run of a transaction, at one site. Its first exception ends it, and is remembered, so that a
 * caller who swallows the exception cannot commit half of the work.
 *
 * <p>The service commits nothing unless the request carries an id that would settle it. So only
 * such a request can have an unknown outcome, and any other failure is an abort.
 */
final class Run {
  private static final Begin RERUN = Begin.newBuilder().setRerun(true).build();

  /** Writes are sent ahead at this size, so that one more step fits in a request of 8 MiB. */
  private static final int MAX_QUEUED_BYTES = 3 << 20;

  private final Sites sites;
  private final Schemas schemas;
  private final boolean reruns;

  private final List<Operation> queued = new ArrayList<>();
  private final Set<String> groups = new HashSet<>();
  private long queuedBytes;
  private int writes;

  /** Null before the first request, and after the service has ended the transaction. */
  private Stream stream;

  private boolean answered;
  private TransactionId id;

  private boolean ended;
  private IOException error;
  private Failure abortedBy;

  /** With {@code reruns}, the service asks for a conflicting run to be made again. */
  Run(Sites sites, Schemas schemas, boolean reruns) {
    this.sites = sites;
    this.schemas = schemas;
    this.reruns = reruns;
  }

  /** Sends the queued writes and then the reads, and returns the reads' results. */
  List<OperationResult> read(List<Operation> reads, Budget budget) throws IOException {
    checkOpen();
    queue(reads);
    int count = queued.size();
    List<OperationResult> results = send(End.CONTINUE, budget).getResultsList();
    return results.subList(count - reads.size(), count);
  }

  /** Queues a write, to travel with the next read or the commit. */
  void write(Operation write, Budget budget) throws IOException {
    checkOpen();
    queue(Collections.singletonList(write));
    writes++;
    if (queuedBytes > MAX_QUEUED_BYTES) {
      send(End.CONTINUE, budget);
    }
  }

  private void queue(List<Operation> operations) throws IOException {
    try {
      queuedBytes += Operations.checkedSize(operations);
    } catch (IOException e) {
      throw fail(e);
    }
    queued.addAll(operations);
  }

  /** Notes a group whose schema the run relies on. */
  void uses(String group) {
    groups.add(group);
  }

  /** Counts the writes so far. */
  int writes() {
    return writes;
  }

  /** Commits. Even if the reply is lost, the result has the sums of the given counters. */
  Commit commit(Collection<Counter> counters, Budget budget) throws IOException {
    checkOpen();
    if (stream == null && queued.isEmpty()) {
      ended = true;
      return Commit.getDefaultInstance();
    }
    // Without writes there is nothing to settle, and a lost reply only means another run.
    TransactResponse response =
        id == null || writes == 0 ? send(End.COMMIT, budget) : sendWithId(counters, budget);
    while (response.getState() == State.READY) {
      response = sendWithId(counters, budget);
    }
    if (response.getState() != State.COMMITTED) {
      IOException odd = new DoNotRetryIOException("a commit was answered " + response.getState());
      throw fail(id == null ? odd : Outcomes.unknown(id, odd));
    }
    finish();
    return response.getCommit();
  }

  /** Ends the run without effect. With reruns, a normal return says that its reads were current. */
  void rollback(Budget budget) throws IOException {
    checkOpen();
    queued.clear();
    if (stream != null) {
      send(End.ROLLBACK, budget);
    }
    finish();
  }

  /** Sends a request that cannot commit a write. */
  private TransactResponse send(End end, Budget budget) throws IOException {
    TransactRequest.Builder request = takeQueued(end);
    TransactResponse response;
    try {
      response = exchange(request, budget);
    } catch (Failure failure) {
      throw fail(failure);
    } catch (IOException e) {
      throw fail(e);
    } catch (RuntimeException | Error e) {
      // A reply may still come, and must not be taken for that of a later request.
      throw fail(new IOException("the request failed in the client", e));
    }
    return accept(response);
  }

  /** Until the run has had an answer, it can start afresh anywhere without its caller knowing. */
  private TransactResponse exchange(TransactRequest.Builder request, Budget budget)
      throws Failure, IOException {
    boolean commits = request.getEnd() == End.COMMIT && writes > 0;
    int rpcMillis = commits ? budget.timeouts().write() : budget.timeouts().read();
    while (true) {
      budget.check();
      if (stream == null) {
        stream = sites.stream();
        request.setBegin(reruns ? RERUN : Begin.getDefaultInstance());
      }
      try {
        return stream.exchange(request.build(), budget, rpcMillis);
      } catch (Failure failure) {
        if (answered || !failure.isPassing()) {
          throw failure;
        }
        cancel();
        sites.pauseAfter(failure, budget);
      }
    }
  }

  /** Sends the request that may commit, and settles it if the reply does not say. */
  private TransactResponse sendWithId(Collection<Counter> counters, Budget budget)
      throws IOException {
    try {
      budget.check();
    } catch (IOException e) {
      throw fail(e);
    }
    TransactRequest request = takeQueued(End.COMMIT).setId(id).build();
    TransactResponse response;
    try {
      response = stream.exchange(request, budget, budget.timeouts().write());
    } catch (Failure failure) {
      if (!failure.mayHaveActed()) {
        throw fail(failure);
      }
      return settle(failure, counters, budget);
    } catch (IOException e) {
      throw fail(Outcomes.unknown(id, e));
    } catch (RuntimeException | Error e) {
      throw fail(Outcomes.unknown(id, new IOException("the request failed in the client", e)));
    }
    return accept(response);
  }

  private TransactResponse settle(Failure failure, Collection<Counter> counters, Budget budget)
      throws IOException {
    cancel();
    OutcomeResponse outcome;
    try {
      outcome = Outcomes.settle(sites, id, counters, budget);
    } catch (UnknownOutcomeException e) {
      throw fail(e);
    }
    if (!outcome.getCommitted()) {
      throw fail(failure);
    }
    return TransactResponse.newBuilder()
        .setState(State.COMMITTED)
        .setCommit(outcome.getCommit())
        .build();
  }

  private TransactRequest.Builder takeQueued(End end) {
    TransactRequest.Builder request =
        TransactRequest.newBuilder().addAllOperations(queued).setEnd(end);
    queued.clear();
    queuedBytes = 0;
    return request;
  }

  private TransactResponse accept(TransactResponse response) throws IOException {
    answered = true;
    if (response.getState() == State.RERUN) {
      // The stream stays, as it holds the transaction's place in the queue for its cells.
      ended = true;
      error = new TransactionAbortedException("it conflicts, and will be run again", null);
      throw error;
    }
    if (response.hasId()) {
      id = response.getId();
    }
    return response;
  }

  private void finish() {
    ended = true;
    if (stream != null) {
      stream.release();
      stream = null;
    }
  }

  private IOException fail(Failure failure) {
    if (failure.isStaleSchema()) {
      groups.forEach(schemas::forget);
    } else if (!failure.isPassing()) {
      return fail(failure.refusal());
    }
    abortedBy = failure;
    return fail(new TransactionAbortedException(failure.getMessage(), failure));
  }

  /** Ends the run with an error, which it returns. */
  IOException fail(IOException e) {
    cancel();
    ended = true;
    error = e;
    return e;
  }

  /** Drops the stream, if the run still has one. */
  void cancel() {
    if (stream != null) {
      stream.cancel();
      stream = null;
    }
  }

  /** Throws if the run has ended. */
  void checkOpen() throws IOException {
    if (error instanceof UnknownOutcomeException) {
      throw error;
    }
    if (isAborted()) {
      throw new TransactionAbortedException("an earlier call found that it cannot commit", error);
    }
    if (error != null) {
      throw new DoNotRetryIOException("the transaction has failed: " + error.getMessage(), error);
    }
    if (ended) {
      throw new DoNotRetryIOException("the transaction has ended");
    }
  }

  boolean hasEnded() {
    return ended;
  }

  /** Returns what ended the run, or null if nothing went wrong. */
  IOException error() {
    return error;
  }

  /** Reports whether the run had no effect, and another may succeed. */
  boolean isAborted() {
    return error instanceof TransactionAbortedException;
  }

  /** Returns the run that follows an aborted one, after a pause if that had a failure. */
  Run next(Budget budget) throws IOException {
    if (abortedBy != null) {
      sites.pauseAfter(abortedBy, budget);
    }
    budget.check();
    Run next = new Run(sites, schemas, reruns);
    next.stream = stream;
    stream = null;
    return next;
  }
}

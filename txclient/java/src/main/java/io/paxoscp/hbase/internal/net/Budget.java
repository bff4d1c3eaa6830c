package io.paxoscp.hbase.internal.net;

import java.io.IOException;
import java.io.InterruptedIOException;
import java.net.SocketTimeoutException;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.LockSupport;
import org.apache.hadoop.hbase.HConstants;

/** The time that one of the application's calls has left, and its pauses between tries. */
public final class Budget {
  private static final long FIRST_PAUSE = TimeUnit.MILLISECONDS.toNanos(2);
  private static final long LONGEST_PAUSE = TimeUnit.SECONDS.toNanos(1);

  private final long start = System.nanoTime();
  private final Timeouts timeouts;
  private long pause = FIRST_PAUSE;
  private Failure last;

  /** Starts the clock. */
  public Budget(Timeouts timeouts) {
    this.timeouts = timeouts;
  }

  /** Returns the limits that it was started with. */
  public Timeouts timeouts() {
    return timeouts;
  }

  /** Throws if time is up or the thread is interrupted, and leaves the interrupt set. */
  public void check() throws InterruptedIOException {
    if (Thread.currentThread().isInterrupted()) {
      throw new InterruptedIOException("the thread was interrupted");
    }
    if (nanosLeft() > 0) {
      return;
    }
    String message =
        HConstants.HBASE_CLIENT_OPERATION_TIMEOUT + " of " + timeouts.operation() + " ms ran out";
    InterruptedIOException late =
        new SocketTimeoutException(last == null ? message : message + "; " + last.getMessage());
    late.initCause(last);
    throw late;
  }

  /** Waits before the next try: longer each time, and at random so that callers spread out. */
  public void pauseAfter(Failure failure) throws IOException {
    last = failure;
    long nanos = ThreadLocalRandom.current().nextLong(pause / 2, pause);
    pause = Math.min(2 * pause, LONGEST_PAUSE);
    long end = System.nanoTime() + nanos;
    for (long left = nanos; left > 0; left = end - System.nanoTime()) {
      LockSupport.parkNanos(this, Math.min(left, nanosLeft()));
      check();
    }
  }

  long nanosLeft() {
    return nanos(timeouts.operation()) - (System.nanoTime() - start);
  }

  /** Converts one of the {@link Timeouts}. */
  static long nanos(int millis) {
    return millis > 0 ? TimeUnit.MILLISECONDS.toNanos(millis) : Long.MAX_VALUE;
  }
}

package io.paxoscp.hbase.internal.net;

import io.grpc.ClientCall;
import io.grpc.Metadata;
import io.grpc.Status;
import java.io.IOException;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.LockSupport;

/** Hands a call's replies from the event loop to the thread that waits for them. */
final class Inbox<R> extends ClientCall.Listener<R> {
  /** A wait this long is unusual, and so has the site's health looked at. */
  private static final long UNUSUAL_WAIT = TimeUnit.MILLISECONDS.toNanos(500);

  private final Sites sites;
  private final Site site;
  private final int connection;

  private volatile Thread waiter;
  private volatile R reply;
  private volatile Failure end;

  Inbox(Sites sites, Site site) {
    this.sites = sites;
    this.site = site;
    this.connection = site.health().connection();
  }

  @Override
  public void onMessage(R message) {
    reply = message;
    LockSupport.unpark(waiter);
  }

  @Override
  public void onClose(Status status, Metadata trailers) {
    end = Failure.of(site.endpoint(), status, trailers);
    LockSupport.unpark(waiter);
  }

  /** Reports whether more replies can come. */
  boolean isOpen() {
    return end == null && connection == site.health().connection();
  }

  /** Waits for the next reply, for at most {@code rpcMillis} if that is positive. */
  R take(Budget budget, int rpcMillis) throws Failure, IOException {
    long start = System.nanoTime();
    waiter = Thread.currentThread();
    try {
      while (true) {
        // In this order, since a last reply comes just before the end.
        Failure ended = end;
        R message = reply;
        if (message != null) {
          reply = null;
          return message;
        }
        if (ended != null) {
          throw ended;
        }
        budget.check();
        long waited = System.nanoTime() - start;
        long patience = Budget.nanos(rpcMillis) - waited;
        if (patience <= 0) {
          throw Failure.silence(
              site.endpoint(), "gave no reply within the RPC timeout of " + rpcMillis + " ms");
        }
        if (waited >= UNUSUAL_WAIT) {
          checkSite();
        }
        LockSupport.parkNanos(this, Math.min(UNUSUAL_WAIT, Math.min(patience, budget.nanosLeft())));
      }
    } finally {
      waiter = null;
    }
  }

  private void checkSite() throws Failure, IOException {
    sites.checkOpen();
    Health health = site.health();
    health.probe();
    // While no other site is better, this one's reply is the best hope.
    if (connection != health.connection() || health.isDown() && sites.firstUp() != null) {
      throw Failure.silence(site.endpoint(), "failed its health check");
    }
  }
}

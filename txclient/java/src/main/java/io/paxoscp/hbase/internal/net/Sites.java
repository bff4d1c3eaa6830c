package io.paxoscp.hbase.internal.net;

import io.grpc.ClientCall;
import io.grpc.MethodDescriptor;
import io.grpc.netty.shaded.io.netty.channel.EventLoopGroup;
import io.grpc.netty.shaded.io.netty.channel.MultiThreadIoEventLoopGroup;
import io.grpc.netty.shaded.io.netty.channel.nio.NioIoHandler;
import io.grpc.netty.shaded.io.netty.util.concurrent.DefaultThreadFactory;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Predicate;
import org.apache.hadoop.hbase.DoNotRetryIOException;

/** A connection's sites, in order of preference. Each request goes to the first that is up. */
public final class Sites implements AutoCloseable {
  private final EventLoopGroup loop =
      new MultiThreadIoEventLoopGroup(
          1, new DefaultThreadFactory("paxoscp", true), NioIoHandler.newFactory());
  private final List<Site> sites = new ArrayList<>();
  private final AtomicInteger turn = new AtomicInteger();
  private volatile boolean closed;

  /** Makes a channel to each endpoint. None connects before it is used. */
  public Sites(Settings settings) throws IOException {
    try {
      for (Endpoint endpoint : settings.endpoints()) {
        sites.add(new Site(endpoint, settings, loop));
      }
    } catch (IOException | RuntimeException e) {
      close();
      throw e;
    }
  }

  /** Returns the endpoint that requests go to for now. */
  public Endpoint current() throws IOException {
    return pick().endpoint();
  }

  /** Returns a stream with no transaction on it, for the caller to release or cancel. */
  public Stream stream() throws IOException {
    Site site = pick();
    for (Stream idle = site.takeIdle(); idle != null; idle = site.takeIdle()) {
      if (idle.isOpen()) {
        return idle;
      }
      idle.cancel();
    }
    return new Stream(this, site);
  }

  /** Makes a call that is safe to repeat, until a site answers or refuses it. */
  public <Q, R> R call(MethodDescriptor<Q, R> method, Q request, Budget budget, int rpcMillis)
      throws Failure, IOException {
    return call(method, request, budget, rpcMillis, Failure::isPassing);
  }

  private <Q, R> R call(
      MethodDescriptor<Q, R> method,
      Q request,
      Budget budget,
      int rpcMillis,
      Predicate<Failure> repeats)
      throws Failure, IOException {
    while (true) {
      budget.check();
      try {
        return ask(pick(), method, request, budget, rpcMillis);
      } catch (Failure failure) {
        if (!repeats.test(failure)) {
          throw failure;
        }
        pauseAfter(failure, budget);
      }
    }
  }

  /** Makes a call that must not be repeated once it may have acted. */
  public <Q, R> R callOnce(MethodDescriptor<Q, R> method, Q request, Budget budget)
      throws Failure, IOException {
    return call(method, request, budget, 0, f -> f.isPassing() && !f.mayHaveActed());
  }

  private <Q, R> R ask(
      Site site, MethodDescriptor<Q, R> method, Q request, Budget budget, int rpcMillis)
      throws Failure, IOException {
    Inbox<R> inbox = new Inbox<>(this, site);
    ClientCall<Q, R> call = site.start(method, inbox);
    call.sendMessage(request);
    call.halfClose();
    try {
      return inbox.take(budget, rpcMillis);
    } catch (Failure failure) {
      call.cancel("the client has left", null);
      site.health().failed(failure);
      throw failure;
    } catch (IOException e) {
      call.cancel("the client has left", null);
      throw e;
    }
  }

  /** Waits before another try, or throws if there is no point in one. */
  public void pauseAfter(Failure failure, Budget budget) throws IOException {
    checkOpen();
    if (failure.isDistrust() && sites.stream().allMatch(site -> site.health().isDistrusted())) {
      throw new DoNotRetryIOException(
          "TLS failed at every endpoint; check paxoscp.tls and paxoscp.tls.ca.file: "
              + failure.getMessage(),
          failure.getCause());
    }
    budget.pauseAfter(failure);
  }

  private Site pick() throws IOException {
    checkOpen();
    Site up = firstUp();
    return up != null ? up : sites.get(Math.floorMod(turn.getAndIncrement(), sites.size()));
  }

  /** Returns the best site that is up, or null. It probes those passed over, to find them back. */
  Site firstUp() {
    for (Site site : sites) {
      if (site.health().isUp()) {
        return site;
      }
      site.health().probe();
    }
    return null;
  }

  /** Throws if the connection is closed. */
  public void checkOpen() throws IOException {
    if (closed) {
      throw new DoNotRetryIOException("the connection is closed");
    }
  }

  /** Reports whether {@link #close} was called. */
  public boolean isClosed() {
    return closed;
  }

  /** Fails the calls under way, and ends the event loop. */
  @Override
  public void close() {
    closed = true;
    sites.forEach(Site::close);
    // The quiet period lets the channels finish closing on the loop.
    loop.shutdownGracefully(100, 2000, TimeUnit.MILLISECONDS);
  }
}

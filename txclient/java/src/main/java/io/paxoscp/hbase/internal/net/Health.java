package io.paxoscp.hbase.internal.net;

import com.google.protobuf.CodedInputStream;
import io.grpc.CallOptions;
import io.grpc.ClientCall;
import io.grpc.ManagedChannel;
import io.grpc.Metadata;
import io.grpc.MethodDescriptor;
import io.grpc.Status;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.util.concurrent.TimeUnit;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * What is known of one site's health. Nothing runs in the background: callers start a probe when
 * they wait long for the site, or pass it over.
 */
final class Health {
  private static final Logger LOG = LoggerFactory.getLogger(Health.class);

  private static final long PROBE_GAP = TimeUnit.MILLISECONDS.toNanos(500);
  private static final long PROBE_TIMEOUT_MILLIS = 2000;
  private static final int SILENCES_BEFORE_RECONNECTING = 3;

  private static final MethodDescriptor<Boolean, Boolean> CHECK =
      MethodDescriptor.newBuilder(new CheckMessages(), new CheckMessages())
          .setType(MethodDescriptor.MethodType.UNARY)
          .setFullMethodName("grpc.health.v1.Health/Check")
          .build();

  private enum State {
    UP,
    /** A call failed. New calls go elsewhere, but those under way stay. */
    SUSPECT,
    /** A probe failed. Calls under way leave too. */
    DOWN
  }

  private final Endpoint endpoint;
  private final ManagedChannel channel;

  private volatile State state = State.UP;
  private volatile boolean distrusted;
  private volatile int connection;

  private boolean probing;
  private long nextProbe = System.nanoTime();
  private int silences;

  Health(Endpoint endpoint, ManagedChannel channel) {
    this.endpoint = endpoint;
    this.channel = channel;
  }

  boolean isUp() {
    return state == State.UP;
  }

  boolean isDown() {
    return state == State.DOWN;
  }

  /** Reports whether the site's last failure was one of TLS's checks. */
  boolean isDistrusted() {
    return distrusted;
  }

  /** Counts the TCP connections given up for dead. A call on an earlier one waits in vain. */
  int connection() {
    return connection;
  }

  /** Takes note of a call's failure. */
  synchronized void failed(Failure failure) {
    if (!failure.blamesSite()) {
      return;
    }
    distrusted = failure.isDistrust();
    if (state == State.UP) {
      nextProbe = System.nanoTime() + PROBE_GAP;
      become(State.SUSPECT, failure.getMessage());
    }
  }

  /** Starts a probe, unless one is under way or has just ended. */
  void probe() {
    if (!claimProbe()) {
      return;
    }
    // Left alone, gRPC would wait up to two minutes before it dials a dead site again.
    channel.resetConnectBackoff();
    CallOptions options =
        CallOptions.DEFAULT.withDeadlineAfter(PROBE_TIMEOUT_MILLIS, TimeUnit.MILLISECONDS);
    ClientCall<Boolean, Boolean> call = channel.newCall(CHECK, options);
    call.start(new Probe(), new Metadata());
    call.request(1);
    call.sendMessage(true);
    call.halfClose();
  }

  private synchronized boolean claimProbe() {
    if (probing || System.nanoTime() - nextProbe < 0) {
      return false;
    }
    probing = true;
    return true;
  }

  /** Records a probe's end, and reports whether to give up the TCP connection. */
  private synchronized boolean probed(boolean serving, Status status) {
    probing = false;
    nextProbe = System.nanoTime() + PROBE_GAP;
    if (status.isOk()) {
      distrusted = false;
    }
    String why = status.isOk() ? "it is not serving" : "its health check gave " + status.getCode();
    become(serving ? State.UP : State.DOWN, why);

    silences = status.getCode() == Status.Code.DEADLINE_EXCEEDED ? silences + 1 : 0;
    if (silences < SILENCES_BEFORE_RECONNECTING) {
      return false;
    }
    silences = 0;
    connection++;
    return true;
  }

  private void become(State next, String why) {
    boolean wasUp = isUp();
    state = next;
    if (wasUp == isUp() || channel.isShutdown()) {
      return;
    }
    if (wasUp) {
      LOG.warn("Avoiding the paxoscp service at {}: {}", endpoint, why);
    } else {
      LOG.info("The paxoscp service at {} is healthy again", endpoint);
    }
  }

  private final class Probe extends ClientCall.Listener<Boolean> {
    private boolean serving;

    @Override
    public void onMessage(Boolean answer) {
      serving = answer;
    }

    @Override
    public void onClose(Status status, Metadata trailers) {
      if (probed(serving, status)) {
        channel.enterIdle();
      }
    }
  }

  /** The check's two messages, which are too small to be worth a library. */
  private static final class CheckMessages implements MethodDescriptor.Marshaller<Boolean> {
    private static final int STATUS_TAG = 8;
    private static final int SERVING = 1;

    /** An empty request asks about the whole server. */
    @Override
    public InputStream stream(Boolean unused) {
      return new ByteArrayInputStream(new byte[0]);
    }

    @Override
    public Boolean parse(InputStream response) {
      try {
        CodedInputStream fields = CodedInputStream.newInstance(response);
        return fields.readTag() == STATUS_TAG && fields.readEnum() == SERVING;
      } catch (IOException e) {
        throw Status.INTERNAL.withCause(e).asRuntimeException();
      }
    }
  }
}

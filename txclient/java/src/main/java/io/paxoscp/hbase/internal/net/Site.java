package io.paxoscp.hbase.internal.net;

import io.grpc.CallOptions;
import io.grpc.ClientCall;
import io.grpc.InsecureChannelCredentials;
import io.grpc.ManagedChannel;
import io.grpc.MethodDescriptor;
import io.grpc.netty.shaded.io.grpc.netty.NettyChannelBuilder;
import io.grpc.netty.shaded.io.netty.channel.EventLoopGroup;
import io.grpc.netty.shaded.io.netty.channel.socket.nio.NioSocketChannel;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.Deque;

/** One endpoint's channel, with its health and its idle streams. */
final class Site {
  private static final int MAX_REPLY_BYTES = 65 << 20;
  private static final int MAX_IDLE_STREAMS = 1024;

  private final Endpoint endpoint;
  private final Settings settings;
  private final ManagedChannel channel;
  private final Health health;

  /** The most recently used come first, so that those not needed are left to expire. */
  private final Deque<Stream> idle = new ArrayDeque<>();

  Site(Endpoint endpoint, Settings settings, EventLoopGroup loop) throws IOException {
    this.endpoint = endpoint;
    this.settings = settings;
    this.channel =
        builder(endpoint, settings)
            .eventLoopGroup(loop)
            .channelType(NioSocketChannel.class)
            .directExecutor()
            .disableRetry()
            .disableServiceConfigLookUp()
            .maxInboundMessageSize(MAX_REPLY_BYTES)
            .build();
    this.health = new Health(endpoint, channel);
  }

  private static NettyChannelBuilder builder(Endpoint to, Settings settings) throws IOException {
    try {
      if (settings.usesTls(to)) {
        return NettyChannelBuilder.forAddress(to.host(), to.port(), settings.trust());
      }
      // The JVM's proxy would carry a token that is meant for loopback off the machine.
      return NettyChannelBuilder.forAddress(
              to.host(), to.port(), InsecureChannelCredentials.create())
          .proxyDetector(address -> null);
    } catch (IllegalArgumentException noHostName) {
      throw Settings.wrongEndpoint(to.toString());
    }
  }

  Endpoint endpoint() {
    return endpoint;
  }

  Health health() {
    return health;
  }

  /** Starts a call whose replies go to the inbox. */
  <Q, R> ClientCall<Q, R> start(MethodDescriptor<Q, R> method, Inbox<R> inbox) {
    ClientCall<Q, R> call = channel.newCall(method, CallOptions.DEFAULT);
    call.start(inbox, settings.headers());
    // Each request gets one reply, so there is no flood to hold back.
    call.request(Integer.MAX_VALUE);
    return call;
  }

  /** Returns an idle stream, or null. */
  Stream takeIdle() {
    synchronized (idle) {
      return idle.pollFirst();
    }
  }

  void keepIdle(Stream stream) {
    Stream surplus;
    synchronized (idle) {
      idle.addFirst(stream);
      surplus = idle.size() > MAX_IDLE_STREAMS ? idle.pollLast() : null;
    }
    if (surplus != null) {
      surplus.cancel();
    }
  }

  /** Fails the calls under way. */
  void close() {
    channel.shutdownNow();
  }
}

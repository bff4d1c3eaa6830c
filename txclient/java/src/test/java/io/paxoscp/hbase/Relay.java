package io.paxoscp.hbase;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import java.io.DataInputStream;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicInteger;

/**
 * A TCP proxy on loopback that loses a commit or its reply. It reads HTTP/2's frames, and knows the
 * request that commits by its fields: "end" is COMMIT, and "id" follows.
 */
final class Relay implements AutoCloseable {
  /** What befalls a commit. */
  enum Fault {
    NONE,
    /** The connection ends in place of the request. */
    CUT_REQUEST,
    /** The service gets the request and answers it. The connection ends in place of the answer. */
    CUT_REPLY,
    /** The answer is lost, and the connection stays. */
    DROP_REPLY
  }

  private static final String COMMIT_WITH_ID = "\u0018\u0001\"";
  private static final int PREFACE_BYTES = 24;
  private static final int HEADER_BYTES = 9;
  private static final int DATA = 0;

  private final ServerSocket listener = new ServerSocket(0, 50, InetAddress.getLoopbackAddress());
  private final int target;
  private final List<Socket> sockets = new CopyOnWriteArrayList<>();
  private final AtomicInteger commits = new AtomicInteger();
  private final AtomicInteger faults = new AtomicInteger();

  private volatile Fault fault = Fault.NONE;
  private volatile Runnable afterFault = () -> {};

  Relay(int target) throws IOException {
    this.target = target;
    inBackground(this::accept);
  }

  int port() {
    return listener.getLocalPort();
  }

  /** Arranges a fault for the next commit only, and something to do at that moment. */
  void arm(Fault next, Runnable then) {
    afterFault = then;
    fault = next;
  }

  int commits() {
    return commits.get();
  }

  int faults() {
    return faults.get();
  }

  private void accept() throws IOException {
    while (true) {
      Link link = new Link(listener.accept());
      inBackground(link::carryRequests);
      inBackground(link::carryReplies);
    }
  }

  private interface Work {
    void run() throws IOException;
  }

  private static void inBackground(Work work) {
    Thread thread =
        new Thread(
            () -> {
              try {
                work.run();
              } catch (IOException closed) {
                // The end of its socket is how each thread ends.
              }
            });
    thread.setDaemon(true);
    thread.start();
  }

  private static byte[] readFrame(Socket from) throws IOException {
    DataInputStream in = new DataInputStream(from.getInputStream());
    byte[] size = new byte[3];
    in.readFully(size);
    int length = (size[0] & 0xFF) << 16 | (size[1] & 0xFF) << 8 | size[2] & 0xFF;
    byte[] frame = new byte[HEADER_BYTES + length];
    System.arraycopy(size, 0, frame, 0, size.length);
    in.readFully(frame, size.length, frame.length - size.length);
    return frame;
  }

  private static boolean isData(byte[] frame) {
    return frame[3] == DATA;
  }

  @Override
  public void close() throws IOException {
    listener.close();
    for (Socket socket : sockets) {
      socket.close();
    }
  }

  private final class Link {
    private final Socket client;
    private final Socket server;
    private volatile Fault onReply = Fault.NONE;

    Link(Socket client) throws IOException {
      this.client = client;
      this.server = new Socket(InetAddress.getLoopbackAddress(), target);
      client.setTcpNoDelay(true);
      server.setTcpNoDelay(true);
      sockets.add(client);
      sockets.add(server);
    }

    void carryRequests() throws IOException {
      try {
        byte[] preface = new byte[PREFACE_BYTES];
        new DataInputStream(client.getInputStream()).readFully(preface);
        server.getOutputStream().write(preface);
        while (true) {
          byte[] frame = readFrame(client);
          if (isData(frame) && new String(frame, ISO_8859_1).contains(COMMIT_WITH_ID)) {
            commits.incrementAndGet();
            onReply = fault;
            fault = Fault.NONE;
            if (onReply == Fault.CUT_REQUEST) {
              strike();
              return;
            }
          }
          server.getOutputStream().write(frame);
        }
      } finally {
        cut();
      }
    }

    void carryReplies() throws IOException {
      try {
        while (true) {
          byte[] frame = readFrame(server);
          Fault now = isData(frame) ? onReply : Fault.NONE;
          if (now == Fault.NONE) {
            client.getOutputStream().write(frame);
            continue;
          }
          strike();
          if (now == Fault.CUT_REPLY) {
            return;
          }
        }
      } finally {
        cut();
      }
    }

    private void strike() {
      onReply = Fault.NONE;
      faults.incrementAndGet();
      afterFault.run();
    }

    private void cut() throws IOException {
      client.close();
      server.close();
    }
  }
}

package io.paxoscp.hbase.internal.net;

import io.grpc.ClientCall;
import io.paxoscp.v1.TransactRequest;
import io.paxoscp.v1.TransactResponse;
import io.paxoscp.v1.TransactionsGrpc;
import java.io.IOException;

/** One Transact call, which carries transactions one after another for one thread at a time. */
public final class Stream {
  private final Site site;
  private final Inbox<TransactResponse> inbox;
  private final ClientCall<TransactRequest, TransactResponse> call;

  /** Set from its time in the pool until its next reply, as it may have died there unnoticed. */
  private boolean rested;

  Stream(Sites sites, Site site) {
    this.site = site;
    this.inbox = new Inbox<>(sites, site);
    this.call = site.start(TransactionsGrpc.getTransactMethod(), inbox);
  }

  /** Sends a request and waits for its response. After an exception, cancel the stream. */
  public TransactResponse exchange(TransactRequest request, Budget budget, int rpcMillis)
      throws Failure, IOException {
    call.sendMessage(request);
    try {
      TransactResponse response = inbox.take(budget, rpcMillis);
      rested = false;
      return response;
    } catch (Failure failure) {
      if (!rested) {
        site.health().failed(failure);
      }
      throw failure;
    }
  }

  /** Gives up a stream whose transaction has ended, for another to use. */
  public void release() {
    rested = true;
    site.keepIdle(this);
  }

  /** Ends the stream, and with it a transaction that has not been sent to commit. */
  public void cancel() {
    call.cancel("the client has left", null);
  }

  boolean isOpen() {
    return inbox.isOpen();
  }
}

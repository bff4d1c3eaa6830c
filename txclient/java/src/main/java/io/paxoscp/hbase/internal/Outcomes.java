package io.paxoscp.hbase.internal;

import io.paxoscp.hbase.UnknownOutcomeException;
import io.paxoscp.hbase.internal.net.Budget;
import io.paxoscp.hbase.internal.net.Failure;
import io.paxoscp.hbase.internal.net.Sites;
import io.paxoscp.v1.Counter;
import io.paxoscp.v1.OutcomeRequest;
import io.paxoscp.v1.OutcomeResponse;
import io.paxoscp.v1.TransactionId;
import io.paxoscp.v1.TransactionsGrpc;
import java.io.IOException;
import java.util.Collection;

/** Settles commits whose replies were lost. */
final class Outcomes {
  private Outcomes() {}

  /** Asks the sites until one knows. Whatever stops that leaves the outcome unknown. */
  static OutcomeResponse settle(
      Sites sites, TransactionId id, Collection<Counter> counters, Budget budget)
      throws UnknownOutcomeException {
    OutcomeRequest request =
        OutcomeRequest.newBuilder()
            .setGroup(id.getGroup())
            .setId(id.getId())
            .addAllCounters(counters)
            .build();
    try {
      // No RPC timeout: one that was too short for the commit would be too short for this.
      return sites.call(TransactionsGrpc.getOutcomeMethod(), request, budget, 0);
    } catch (Failure failure) {
      throw unknown(id, failure.refusal());
    } catch (IOException e) {
      throw unknown(id, e);
    } catch (RuntimeException | Error e) {
      throw unknown(id, new IOException("the request failed in the client", e));
    }
  }

  static UnknownOutcomeException unknown(TransactionId id, IOException cause) {
    return new UnknownOutcomeException(id.getGroup(), id.getId(), cause);
  }
}

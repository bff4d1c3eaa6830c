package io.paxoscp.hbase.internal.net;

import io.grpc.Metadata;
import io.grpc.Status;
import io.grpc.netty.shaded.io.netty.handler.ssl.NotSslRecordException;
import io.paxoscp.v1.Reason;
import java.io.IOException;
import java.security.cert.CertificateException;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.security.AccessDeniedException;

/** Why one request to one site got no answer, and what follows from that. */
public final class Failure extends Exception {
  private static final long serialVersionUID = 1L;
  private static final Metadata.Key<String> REASON =
      Metadata.Key.of("paxoscp-reason", Metadata.ASCII_STRING_MARSHALLER);

  /** Null if the failure came from gRPC or the network, and not from the service. */
  private final Reason reason;

  private final Status.Code code;

  private Failure(String message, Throwable cause, Reason reason, Status.Code code) {
    // Without a stack trace, which would be the event loop's.
    super(message, cause, false, false);
    this.reason = reason;
    this.code = code;
  }

  /** Describes a call that gRPC has closed. */
  static Failure of(Endpoint endpoint, Status status, Metadata trailers) {
    String name = trailers.get(REASON);
    if (name != null) {
      return new Failure(status.getDescription(), null, parse(name), status.getCode());
    }
    Throwable cause = status.getCause();
    String message = endpoint + ": " + status.getCode() + ": " + status.getDescription();
    if (cause != null) {
      message += ": " + cause.getMessage();
    }
    return new Failure(message, cause, null, status.getCode());
  }

  /** Describes a call that the client has stopped waiting for. */
  static Failure silence(Endpoint endpoint, String why) {
    return new Failure(endpoint + " " + why, null, null, Status.Code.UNAVAILABLE);
  }

  private static Reason parse(String name) {
    try {
      return Reason.valueOf(name);
    } catch (IllegalArgumentException fromLaterRelease) {
      return Reason.REASON_UNSPECIFIED;
    }
  }

  /** Reports whether the service gave this reason. */
  public boolean is(Reason wanted) {
    return reason == wanted;
  }

  /** Reports whether the request may have taken effect all the same. */
  public boolean mayHaveActed() {
    if (reason == null) {
      return true;
    }
    switch (reason) {
      case CONFLICT:
      case OVERLOADED:
      case UNAVAILABLE:
      case TOO_OLD:
      case INVALID:
      case TOO_LARGE:
      case REFUSED:
      case NOT_FOUND:
      case TABLE_CHANGED:
      case NO_USER:
      case NO_RIGHT:
      case IDLE:
        return false;
      default:
        return true;
    }
  }

  /** Reports whether the same request may succeed later, or at another site. */
  public boolean isPassing() {
    return blamesSite()
        || is(Reason.OVERLOADED)
        || is(Reason.CONFLICT)
        || is(Reason.TOO_OLD)
        || is(Reason.IDLE);
  }

  /** Reports whether the table's cached schema is out of date. */
  public boolean isStaleSchema() {
    return is(Reason.TABLE_CHANGED) || is(Reason.NOT_FOUND);
  }

  boolean blamesSite() {
    if (reason != null) {
      return is(Reason.UNAVAILABLE) || is(Reason.UNKNOWN_OUTCOME);
    }
    // These two say that the server has no such API, or that a message is too long for gRPC.
    return code != Status.Code.UNIMPLEMENTED && code != Status.Code.RESOURCE_EXHAUSTED;
  }

  /** Reports whether TLS failed in a way that waiting will not mend. */
  boolean isDistrust() {
    for (Throwable cause = getCause(); cause != null; cause = cause.getCause()) {
      if (cause instanceof CertificateException || cause instanceof NotSslRecordException) {
        return true;
      }
    }
    return false;
  }

  /** Returns what the application gets for a failure that is not tried again. */
  public IOException refusal() {
    if (is(Reason.NO_USER)) {
      return new AccessDeniedException(getMessage() + " (see paxoscp.token)");
    }
    if (is(Reason.NO_RIGHT)) {
      return new AccessDeniedException(getMessage());
    }
    return new DoNotRetryIOException(getMessage(), getCause());
  }
}

package io.paxoscp.hbase.internal.table;

import com.google.protobuf.ByteString;
import io.paxoscp.v1.Operation;
import io.paxoscp.v1.OperationResult;
import java.io.IOException;
import java.util.List;

/**
 * One atomic call on one row, whose answer is a {@code T}. It only says what to read and write, so
 * that many can share a transaction and each can be refused by itself. It may be run many times.
 */
interface Action<T> {
  ByteString key();

  /** Returns the families that it names. */
  List<byte[]> families();

  boolean mayWrite();

  /** Returns about how many bytes it takes of a transaction. */
  long cost();

  /** Returns how many increments it has. */
  int adds();

  /** Tells the counters which cells it reads or sets. */
  void pin(Counters counters);

  /** Returns what it must read, or throws its refusal. */
  List<Operation> reads(Families families, Counters counters) throws IOException;

  /** Takes the results of its reads and adds its writes to a list, or throws its refusal. */
  Answer<T> apply(
      List<OperationResult> read, Families families, Counters counters, List<Operation> writes)
      throws IOException;

  /** An answer, which may need the sums that only the commit gives. */
  interface Answer<T> {
    /** Returns the answer, or throws the refusal, once the run has ended. */
    T get() throws IOException;
  }
}

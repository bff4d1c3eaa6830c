package io.paxoscp.hbase.table;

import static org.junit.jupiter.api.Assertions.assertTrue;

import java.util.Collection;
import java.util.Map;
import java.util.TreeMap;
import org.apache.hadoop.hbase.client.CheckAndMutateResult;
import org.apache.hadoop.hbase.client.Result;

/** Counts how calls ended, so that a test can show that it did not only compare empty answers. */
final class Tally {
  enum End {
    /** It was done, found something, or its check held. */
    YES,
    /** It found nothing, or its check failed. */
    NO,
    REFUSED
  }

  private final Map<String, Integer> counts = new TreeMap<>();

  void count(Kind kind, Object answer) {
    counts.merge(kind + " " + endOf(answer), 1, Integer::sum);
  }

  void assertReached(End end, Kind... kinds) {
    for (Kind kind : kinds) {
      String key = kind + " " + end;
      assertTrue(counts.containsKey(key), () -> "No " + key + " among " + this);
    }
  }

  private static End endOf(Object answer) {
    if (answer instanceof Throwable) {
      return End.REFUSED;
    }
    boolean no =
        Boolean.FALSE.equals(answer)
            || (answer instanceof Result && ((Result) answer).isEmpty())
            || (answer instanceof Object[] && ((Object[]) answer).length == 0)
            || (answer instanceof Collection && ((Collection<?>) answer).isEmpty())
            || (answer instanceof CheckAndMutateResult
                && !((CheckAndMutateResult) answer).isSuccess());
    return no ? End.NO : End.YES;
  }

  @Override
  public String toString() {
    return counts.values().stream().mapToInt(Integer::intValue).sum() + " calls " + counts;
  }
}

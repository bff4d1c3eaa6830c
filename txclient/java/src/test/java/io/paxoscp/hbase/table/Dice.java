package io.paxoscp.hbase.table;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import org.apache.hadoop.hbase.util.Bytes;

/** Seeded choices among few and awkward names, so that calls often meet each other's cells. */
final class Dice {
  /** As attributes these sort "f-:", "f1:", "f:", which is not HBase's order. */
  static final List<byte[]> FAMILIES = all("f", "f-", "f1", "g h");

  static final List<byte[]> ROWS =
      all(
          "\\x00", "\\x00\\x00", "a", "a\\x00", "a:b", "ab", "b", "b\\xFF", "r1", "r2", "\\x7F",
          "\\x80", "\\xC3\\x28", "\\xFF", "\\xFF\\xFF");

  static final List<byte[]> QUALIFIERS = all("", "\\x00", ":", "q", "q:r", "q\\xFF", "\\xFF");

  /** Only increments write it, so it always holds a long. */
  static final byte[] COUNTER = Bytes.toBytes("n");

  private static final List<byte[]> BAD_FAMILIES = all("F", "f2", "f:q", "\\xFF");
  private static final List<byte[]> BETWEEN_ROWS = all("", "\\x01", "aa", "c", "\\xFF\\xFF\\xFF");
  private static final List<byte[]> VALUES =
      all("", "\\x00", "v", "v\\x00", "w", "\\x7F", "\\x80", "\\xFF", "7 bytes", "nine byte");
  private static final List<Long> LONGS =
      Arrays.asList(0L, 1L, -1L, 255L, Long.MAX_VALUE, Long.MIN_VALUE);

  private final Random random;
  private boolean badFamilies;

  Dice(long seed) {
    // Random's first draws are much alike for seeds that are close.
    random = new Random(new Random(seed).nextLong() * 0x9E3779B97F4A7C15L);
  }

  static byte[] bytes(String escaped) {
    return Bytes.toBytesBinary(escaped);
  }

  static List<byte[]> all(String... escaped) {
    List<byte[]> all = new ArrayList<>();
    for (String one : escaped) {
      all.add(bytes(one));
    }
    return all;
  }

  /** Has {@link #family} often name one that no table has. */
  void allowBadFamilies(boolean allowed) {
    badFamilies = allowed;
  }

  boolean allowsBadFamilies() {
    return badFamilies;
  }

  long seed() {
    return random.nextLong();
  }

  int below(int bound) {
    return random.nextInt(bound);
  }

  int between(int least, int most) {
    return least + below(most - least + 1);
  }

  boolean oneIn(int times) {
    return below(times) == 0;
  }

  boolean flip() {
    return oneIn(2);
  }

  <T> T pick(List<T> choices) {
    return choices.get(below(choices.size()));
  }

  byte[] row() {
    return pick(ROWS).clone();
  }

  /** Returns different rows, in no order. */
  List<byte[]> rows(int count) {
    List<byte[]> rows = new ArrayList<>(ROWS);
    Collections.shuffle(rows, random);
    return rows.subList(0, count);
  }

  /** Returns a row, a key between rows, or the empty key. */
  byte[] bound() {
    return oneIn(4) ? pick(BETWEEN_ROWS) : row();
  }

  byte[] family() {
    return badFamilies && flip() ? pick(BAD_FAMILIES) : goodFamily();
  }

  byte[] goodFamily() {
    return pick(FAMILIES.subList(0, between(1, FAMILIES.size())));
  }

  byte[] qualifier() {
    return pick(QUALIFIERS.subList(0, between(2, QUALIFIERS.size())));
  }

  /** Returns a qualifier to read or delete, which may be the counter. */
  byte[] anyQualifier() {
    return oneIn(8) ? COUNTER : qualifier();
  }

  byte[] value() {
    return oneIn(3) ? Bytes.toBytes(amount()) : pick(VALUES);
  }

  long amount() {
    return pick(LONGS);
  }
}

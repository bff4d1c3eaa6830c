import java.io.IOException;
import java.io.UncheckedIOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.StringJoiner;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.TimeUnit;
import java.util.function.Function;
import java.util.stream.LongStream;

/** One measurement of closed loops, as in the Go package load, which sums up the samples. */
final class Loops {
  private final long warmup;
  private final long start;
  private final long end;

  /** Starts the clock. The warm-up comes before the time that counts. */
  Loops(Duration warmup, Duration time) {
    this.warmup = warmup.toNanos();
    this.start = System.nanoTime() + this.warmup;
    this.end = start + time.toNanos();
  }

  /** Runs a thread for each loop, and returns load.Samples in JSON. */
  String run(int threads, Work work) throws InterruptedException {
    List<Loop> loops = new ArrayList<>();
    for (int i = 0; i < threads; i++) {
      Loop loop = new Loop(work);
      loops.add(loop);
      loop.start();
    }
    for (Loop loop : loops) {
      loop.join();
    }
    return String.format(
        "{\"At\":%s,\"Took\":%s,\"Aborts\":%s}",
        join(loops, loop -> loop.at), join(loops, loop -> loop.took),
        join(loops, loop -> loop.aborts));
  }

  private static String join(List<Loop> loops, Function<Loop, LongStream.Builder> samples) {
    StringJoiner list = new StringJoiner(",", "[", "]");
    for (Loop loop : loops) {
      samples.apply(loop).build().forEach(sample -> list.add(Long.toString(sample)));
    }
    return list.toString();
  }

  /** One transaction, which records its attempts with the loop. */
  interface Work {
    void run(Loop loop) throws IOException;
  }

  /** A client that starts a transaction when its last has ended. */
  final class Loop extends Thread {
    private final Work work;
    private final LongStream.Builder at = LongStream.builder();
    private final LongStream.Builder took = LongStream.builder();
    private final LongStream.Builder aborts = LongStream.builder();
    private boolean asking;
    private long asked;

    private Loop(Work work) {
      this.work = work;
    }

    /** Notes that a commit or a single call is asked for. If one was already, that aborted. */
    void ask() {
      asked = System.nanoTime();
      if (asking) {
        aborts.add(asked - start);
      }
      asking = true;
    }

    /** Notes that what was last asked for is done. */
    void done() {
      long now = System.nanoTime();
      at.add(now - start);
      took.add(now - asked);
      asking = false;
    }

    @Override
    public void run() {
      try {
        // Staggered, or all the loops would move in step.
        TimeUnit.NANOSECONDS.sleep(ThreadLocalRandom.current().nextLong(warmup / 4 + 1));
        while (System.nanoTime() - end < 0) {
          work.run(this);
        }
      } catch (IOException e) {
        throw new UncheckedIOException(e);
      } catch (InterruptedException e) {
        throw new IllegalStateException(e);
      }
    }
  }
}

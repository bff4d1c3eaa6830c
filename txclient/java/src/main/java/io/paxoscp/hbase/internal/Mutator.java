package io.paxoscp.hbase.internal;

import io.paxoscp.hbase.UnsupportedFeatureException;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.BufferedMutator;
import org.apache.hadoop.hbase.client.BufferedMutatorParams;
import org.apache.hadoop.hbase.client.Mutation;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.RetriesExhaustedWithDetailsException;
import org.apache.hadoop.hbase.client.TableBuilder;

/**
 * Gathers mutations, and writes them in order as batches. The thread that fills the buffer writes
 * it while the others wait, which bounds it.
 */
final class Mutator implements BufferedMutator {
  private static final int UNSET = -1;

  private final Configuration conf;
  private final TableName name;
  private final TableBuilder tables;
  private final ExceptionListener listener;
  private final long maxBytes;
  private final int maxMutations;
  private final long maxCellBytes;

  private List<Mutation> buffer = new ArrayList<>();
  private long bufferedBytes;
  private long bufferedSince;
  private boolean closed;

  private ScheduledExecutorService timer;
  private long flushAfterMillis;
  private long tickMillis;

  /** What a periodic flush threw, for the next caller. The timer rests until that is told. */
  private Exception untold;

  Mutator(Configuration conf, BufferedMutatorParams params, TableBuilder tables) {
    refuseUnsupported(conf, params);
    this.conf = conf;
    this.name = params.getTableName();
    this.tables = tables;
    this.listener = params.getListener();
    maxBytes = setting(params.getWriteBufferSize(), "hbase.client.write.buffer", 2 << 20);
    maxMutations =
        (int) setting(params.getMaxMutations(), "hbase.client.write.buffer.maxmutations", UNSET);
    maxCellBytes = setting(params.getMaxKeyValueSize(), "hbase.client.keyvalue.maxsize", 10 << 20);
    if (params.getRpcTimeout() != UNSET) {
      tables.setRpcTimeout(params.getRpcTimeout());
    }
    if (params.getOperationTimeout() != UNSET) {
      tables.setOperationTimeout(params.getOperationTimeout());
    }
    String periodic = "hbase.client.write.buffer.periodicflush.";
    setWriteBufferPeriodicFlush(
        setting(params.getWriteBufferPeriodicFlushTimeoutMs(), periodic + "timeout.ms", 0),
        setting(params.getWriteBufferPeriodicFlushTimerTickMs(), periodic + "timertick.ms", 1000));
  }

  @SuppressWarnings("deprecation") // A class of the application's own can still be named.
  private static void refuseUnsupported(Configuration conf, BufferedMutatorParams params) {
    if (params.getImplementationClassName() != null || conf.get(CLASSNAME_KEY) != null) {
      throw new UnsupportedFeatureException("another implementation of BufferedMutator");
    }
    if (hasRequestAttributes(params)) {
      throw new UnsupportedFeatureException("request attributes");
    }
  }

  private static boolean hasRequestAttributes(BufferedMutatorParams params) {
    try {
      Object attributes = params.getClass().getMethod("getRequestAttributes").invoke(params);
      return attributes != null && !Collections.emptyMap().equals(attributes);
    } catch (ReflectiveOperationException absentBeforeHBase26) {
      return false;
    }
  }

  private long setting(long given, String key, long otherwise) {
    return given != UNSET ? given : conf.getLong(key, otherwise);
  }

  @Override
  public void mutate(Mutation mutation) throws IOException {
    mutate(Collections.singletonList(mutation));
  }

  @Override
  public synchronized void mutate(List<? extends Mutation> mutations) throws IOException {
    if (closed) {
      throw new IllegalStateException("the BufferedMutator is closed");
    }
    mutations.forEach(this::validate);
    if (buffer.isEmpty()) {
      bufferedSince = System.nanoTime();
    }
    for (Mutation mutation : mutations) {
      buffer.add(mutation);
      bufferedBytes += mutation.heapSize();
    }
    if (bufferedBytes > maxBytes || maxMutations > 0 && buffer.size() >= maxMutations) {
      flush();
    }
    // Only now, so that these mutations are kept whatever befell earlier ones.
    tell();
  }

  private void validate(Mutation mutation) {
    if (!(mutation instanceof Put)) {
      return;
    }
    if (mutation.isEmpty()) {
      throw new IllegalArgumentException("No columns to insert");
    }
    for (List<Cell> cells : mutation.getFamilyCellMap().values()) {
      for (Cell cell : cells) {
        if (maxCellBytes > 0 && cell.getSerializedSize() > maxCellBytes) {
          throw new IllegalArgumentException("KeyValue size too large");
        }
      }
    }
  }

  @Override
  public synchronized void flush() throws IOException {
    write();
    tell();
  }

  private void write() throws IOException {
    if (buffer.isEmpty()) {
      return;
    }
    List<Mutation> mutations = buffer;
    buffer = new ArrayList<>();
    bufferedBytes = 0;
    try {
      Flush.write(tables.build(), mutations);
    } catch (RetriesExhaustedWithDetailsException failures) {
      listener.onException(failures, this);
    }
  }

  private synchronized void flushIfDue() {
    long waitedMillis = TimeUnit.NANOSECONDS.toMillis(System.nanoTime() - bufferedSince);
    if (timer == null || untold != null || waitedMillis < flushAfterMillis) {
      return;
    }
    try {
      write();
    } catch (IOException | RuntimeException e) {
      untold = e;
    }
  }

  private void tell() throws IOException {
    Exception failure = untold;
    untold = null;
    if (failure instanceof IOException) {
      throw (IOException) failure;
    }
    if (failure != null) {
      throw (RuntimeException) failure;
    }
  }

  @Override
  public synchronized void close() throws IOException {
    disableWriteBufferPeriodicFlush();
    try {
      // A listener may buffer the failed mutations again.
      do {
        flush();
      } while (!buffer.isEmpty());
    } finally {
      closed = true;
    }
  }

  @Override
  public synchronized void setWriteBufferPeriodicFlush(long timeoutMillis, long timerTickMillis) {
    flushAfterMillis = Math.max(0, timeoutMillis);
    tickMillis = Math.max(MIN_WRITE_BUFFER_PERIODIC_FLUSH_TIMERTICK_MS, timerTickMillis);
    if (timer != null) {
      timer.shutdown();
      timer = null;
    }
    if (flushAfterMillis > 0 && !closed) {
      timer = Executors.newSingleThreadScheduledExecutor(Mutator::timerThread);
      timer.scheduleWithFixedDelay(this::flushIfDue, tickMillis, tickMillis, TimeUnit.MILLISECONDS);
    }
  }

  private static Thread timerThread(Runnable work) {
    Thread thread = new Thread(work, "paxoscp-flush");
    thread.setDaemon(true);
    return thread;
  }

  @Override
  public synchronized long getWriteBufferPeriodicFlushTimeoutMs() {
    return flushAfterMillis;
  }

  @Override
  public synchronized long getWriteBufferPeriodicFlushTimerTickMs() {
    return tickMillis;
  }

  @Override
  public long getWriteBufferSize() {
    return maxBytes;
  }

  @Override
  public int getMaxMutations() {
    return maxMutations;
  }

  @Override
  @SuppressWarnings("deprecation") // It is deprecated in later releases of HBase.
  public synchronized void setRpcTimeout(int millis) {
    tables.setRpcTimeout(millis);
  }

  @Override
  @SuppressWarnings("deprecation") // It is deprecated in later releases of HBase.
  public synchronized void setOperationTimeout(int millis) {
    tables.setOperationTimeout(millis);
  }

  @Override
  public TableName getName() {
    return name;
  }

  @Override
  public Configuration getConfiguration() {
    return conf;
  }
}

import io.paxoscp.hbase.PaxosConnection;
import io.paxoscp.hbase.Transaction;
import io.paxoscp.hbase.TransactionAbortedException;
import io.paxoscp.hbase.UnknownOutcomeException;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.PrintWriter;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.StringJoiner;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicInteger;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.HBaseConfiguration;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.Admin;
import org.apache.hadoop.hbase.client.ColumnFamilyDescriptorBuilder;
import org.apache.hadoop.hbase.client.ConnectionFactory;
import org.apache.hadoop.hbase.client.Get;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.Result;
import org.apache.hadoop.hbase.client.ResultScanner;
import org.apache.hadoop.hbase.client.Scan;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.client.TableDescriptorBuilder;
import org.apache.hadoop.hbase.util.Bytes;

/**
 * A bank that writes every attempt to a journal, as a line of JSON, and judges nothing.
 *
 * <p>Usage: Tellers JOURNAL TOKEN_FILE ENDPOINT... Each endpoint is home to one connection, with a
 * teller for each job. Each line of input gets the tellers' counts in reply. The end of the input
 * stops them.
 */
public final class Tellers {
  // journal_test.go has these too.
  private static final List<String> TABLES = List.of("east", "west");
  private static final int ACCOUNTS = 12;
  private static final long OPENING_BALANCE = 1000;
  private static final byte[] FAMILY = Bytes.toBytes("f");
  private static final byte[] QUALIFIER = Bytes.toBytes("v");
  private static final String ACCOUNT = "account";
  private static final String COUNTER = "counter";

  private static final long EPOCH = System.nanoTime();
  private static final AtomicInteger SERIALS = new AtomicInteger();
  private static final AtomicInteger FAILURES = new AtomicInteger();
  private static PrintWriter journal;
  private static volatile boolean closing;

  private Tellers() {}

  /** Runs the bank. */
  public static void main(String[] args) throws IOException, InterruptedException {
    journal = new PrintWriter(args[0], StandardCharsets.UTF_8);
    List<String> endpoints = new ArrayList<>(List.of(args).subList(2, args.length));
    List<PaxosConnection> connections = new ArrayList<>();
    List<Teller> tellers = new ArrayList<>();
    for (int home = 0; home < endpoints.size(); home++) {
      PaxosConnection connection = connect(endpoints, args[1]);
      connections.add(connection);
      Collections.rotate(endpoints, -1);
      for (Job job : Job.values()) {
        tellers.add(new Teller(job + "-" + home, job, connection));
      }
    }
    open(connections.get(0));
    tellers.forEach(Thread::start);

    BufferedReader input =
        new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    while (input.readLine() != null) {
      StringJoiner commits = new StringJoiner(",");
      tellers.forEach(teller -> commits.add("\"" + teller.getName() + "\":" + teller.commits));
      System.out.println("{\"failures\":" + FAILURES + ",\"commits\":{" + commits + "}}");
    }

    closing = true;
    for (Teller teller : tellers) {
      teller.join();
    }
    for (PaxosConnection connection : connections) {
      connection.close();
    }
    journal.close();
    if (journal.checkError()) {
      throw new IOException("Could not write " + args[0]);
    }
  }

  private static PaxosConnection connect(List<String> endpoints, String tokenFile)
      throws IOException {
    Configuration settings = HBaseConfiguration.create();
    settings.set("hbase.client.connection.impl", PaxosConnection.class.getName());
    settings.set("paxoscp.endpoints", String.join(",", endpoints));
    settings.set("paxoscp.token.file", tokenFile);
    return (PaxosConnection) ConnectionFactory.createConnection(settings);
  }

  private static void open(PaxosConnection connection) throws IOException {
    try (Admin admin = connection.getAdmin()) {
      for (String table : TABLES) {
        admin.createTable(
            TableDescriptorBuilder.newBuilder(TableName.valueOf(table))
                .setColumnFamily(ColumnFamilyDescriptorBuilder.of(FAMILY))
                .build());
      }
    }
    Attempt attempt = new Attempt("founder", "OPENING");
    byLambda(connection, attempt, Tellers::deposit);
    attempt.end(Outcome.COMMITTED);
  }

  private static void byLambda(PaxosConnection connection, Attempt attempt, Body body)
      throws IOException {
    connection.transact(
        tx -> {
          attempt.startOver();
          body.run(tx, attempt);
          return null;
        });
  }

  private static Outcome explicitly(PaxosConnection connection, Attempt attempt, Body body)
      throws IOException {
    try (Transaction tx = connection.begin()) {
      body.run(tx, attempt);
      tx.commit();
      return Outcome.COMMITTED;
    } catch (TransactionAbortedException e) {
      return Outcome.ABORTED;
    }
  }

  private static void deposit(Transaction tx, Attempt attempt) throws IOException {
    for (String table : TABLES) {
      for (int account = 0; account < ACCOUNTS; account++) {
        write(tx, attempt, table, ACCOUNT + account, OPENING_BALANCE);
      }
    }
  }

  /** Moves money between two accounts, which are in one table half of the time. */
  private static void transfer(Transaction tx, Attempt attempt) throws IOException {
    ThreadLocalRandom dice = ThreadLocalRandom.current();
    String fromTable = TABLES.get(dice.nextInt(TABLES.size()));
    String toTable = TABLES.get(dice.nextInt(TABLES.size()));
    int from = dice.nextInt(ACCOUNTS);
    int to = (from + dice.nextInt(1, ACCOUNTS)) % ACCOUNTS;
    long amount = dice.nextInt(1, 100);
    long fromBalance = read(tx, attempt, fromTable, ACCOUNT + from);
    long toBalance = read(tx, attempt, toTable, ACCOUNT + to);
    write(tx, attempt, fromTable, ACCOUNT + from, fromBalance - amount);
    write(tx, attempt, toTable, ACCOUNT + to, toBalance + amount);
  }

  private static void audit(Transaction tx, Attempt attempt) throws IOException {
    for (String name : TABLES) {
      Scan accounts = new Scan().withStopRow(Bytes.toBytes(COUNTER));
      try (Table table = tx.getTable(TableName.valueOf(name));
          ResultScanner rows = table.getScanner(accounts)) {
        // An iterator would wrap the exceptions.
        for (Result row = rows.next(); row != null; row = rows.next()) {
          attempt.note("get", name, Bytes.toString(row.getRow()), valueOf(row));
        }
      }
    }
  }

  private static void increment(PaxosConnection connection, Attempt attempt) throws IOException {
    String name = TABLES.get(0);
    try (Table table = connection.getTable(TableName.valueOf(name))) {
      attempt.note("add", name, COUNTER, "1");
      long sum = table.incrementColumnValue(Bytes.toBytes(COUNTER), FAMILY, QUALIFIER, 1);
      attempt.note("sum", name, COUNTER, Long.toString(sum));
    }
  }

  private static long read(Transaction tx, Attempt attempt, String name, String key)
      throws IOException {
    try (Table table = tx.getTable(TableName.valueOf(name))) {
      String value = valueOf(table.get(new Get(Bytes.toBytes(key)).addColumn(FAMILY, QUALIFIER)));
      attempt.note("get", name, key, value);
      return Long.parseLong(value.substring(0, value.indexOf('#')));
    }
  }

  /** Writes a value that no other write has, so that each read names its source. */
  private static void write(Transaction tx, Attempt attempt, String name, String key, long balance)
      throws IOException {
    String value = balance + "#" + SERIALS.incrementAndGet();
    try (Table table = tx.getTable(TableName.valueOf(name))) {
      attempt.note("put", name, key, value);
      table.put(new Put(Bytes.toBytes(key)).addColumn(FAMILY, QUALIFIER, Bytes.toBytes(value)));
    }
  }

  private static String valueOf(Result row) {
    return Bytes.toString(row.getValue(FAMILY, QUALIFIER));
  }

  private static long now() {
    return System.nanoTime() - EPOCH;
  }

  private enum Outcome {
    COMMITTED,
    ABORTED,
    UNKNOWN,
    FAILED
  }

  private enum Job {
    LAMBDA(20),
    EXPLICIT(20),
    AUDIT(200),
    INCREMENT(10);

    /** Short, so that a fault finds calls under way. Audits hold up transfers, so they are few. */
    private final int longestPauseMillis;

    Job(int longestPauseMillis) {
      this.longestPauseMillis = longestPauseMillis;
    }
  }

  private interface Body {
    void run(Transaction tx, Attempt attempt) throws IOException;
  }

  /** One call of the client, and what its latest run has read and written. */
  private static final class Attempt {
    private final String teller;
    private final String job;
    private final long call = now();
    private final List<String> steps = new ArrayList<>();

    Attempt(String teller, String job) {
      this.teller = teller;
      this.job = job;
    }

    void note(String kind, String table, String key, String value) {
      steps.add(
          String.format(
              "{\"kind\":\"%s\",\"table\":\"%s\",\"key\":\"%s\",\"value\":\"%s\"}",
              kind, table, key, value));
    }

    /** To run a lambda again is to promise that its last run had no effect. */
    void startOver() {
      if (!steps.isEmpty()) {
        end(Outcome.ABORTED);
      }
      steps.clear();
    }

    void end(Outcome outcome) {
      journal.println(
          String.format(
              "{\"teller\":\"%s\",\"job\":\"%s\",\"call\":%s,\"return\":%s,\"outcome\":\"%s\","
                  + "\"steps\":[%s]}",
              teller, job, call, now(), outcome, String.join(",", steps)));
    }
  }

  private static final class Teller extends Thread {
    private final Job job;
    private final PaxosConnection connection;
    private final AtomicInteger commits = new AtomicInteger();

    Teller(String name, Job job, PaxosConnection connection) {
      super(name);
      this.job = job;
      this.connection = connection;
    }

    @Override
    public void run() {
      while (!closing) {
        Attempt attempt = new Attempt(getName(), job.name());
        Outcome outcome;
        try {
          outcome = work(attempt);
        } catch (IOException | RuntimeException | Error e) {
          outcome = e instanceof UnknownOutcomeException ? Outcome.UNKNOWN : Outcome.FAILED;
          System.err.println(getName() + " ended " + outcome + ":");
          e.printStackTrace();
          FAILURES.incrementAndGet();
        }
        attempt.end(outcome);
        if (outcome == Outcome.COMMITTED) {
          commits.incrementAndGet();
        }
        try {
          Thread.sleep(ThreadLocalRandom.current().nextInt(job.longestPauseMillis));
        } catch (InterruptedException e) {
          return;
        }
      }
    }

    private Outcome work(Attempt attempt) throws IOException {
      switch (job) {
        case EXPLICIT -> {
          return explicitly(connection, attempt, Tellers::transfer);
        }
        case LAMBDA -> byLambda(connection, attempt, Tellers::transfer);
        case AUDIT -> byLambda(connection, attempt, Tellers::audit);
        default -> increment(connection, attempt);
      }
      return Outcome.COMMITTED;
    }
  }
}

package io.paxoscp.hbase.table;

import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.function.Function;
import org.apache.hadoop.hbase.CompareOperator;
import org.apache.hadoop.hbase.client.Append;
import org.apache.hadoop.hbase.client.CheckAndMutate;
import org.apache.hadoop.hbase.client.Delete;
import org.apache.hadoop.hbase.client.Durability;
import org.apache.hadoop.hbase.client.Get;
import org.apache.hadoop.hbase.client.Increment;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.Result;
import org.apache.hadoop.hbase.client.ResultScanner;
import org.apache.hadoop.hbase.client.Row;
import org.apache.hadoop.hbase.client.RowMutations;
import org.apache.hadoop.hbase.client.Scan;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.filter.CompareFilter;
import org.apache.hadoop.hbase.filter.Filter;

/** The kinds of call that a Table takes, each with the way to draw one. */
@SuppressWarnings("deprecation")
enum Kind {
  GET(Kind::get),
  GET_LIST(Kind::getList),
  EXISTS(Kind::exists),
  EXISTS_LIST(Kind::existsList),
  SCAN(Kind::scan),
  SCAN_OF_COLUMN(Kind::scanOfColumn),
  PUT(Kind::put),
  PUT_LIST(Kind::putList),
  DELETE(Kind::delete),
  DELETE_LIST(Kind::deleteList),
  INCREMENT(Kind::increment),
  INCREMENT_COLUMN(Kind::incrementColumn),
  APPEND(Kind::append),
  MUTATE_ROW(Kind::mutateRow),
  CHECK_AND_MUTATE(Kind::checkAndMutate),
  CHECK_AND_MUTATE_LIST(Kind::checkAndMutateList),
  OLD_CHECK(Kind::oldCheck),
  CHECK_BUILDER(Kind::checkBuilder),
  FILTER_BUILDER(Kind::filterBuilder),
  BATCH(Kind::batch),
  BATCH_CALLBACK(Kind::batchCallback);

  private static final String DONE = "done";

  private final Drawing drawing;

  Kind(Drawing drawing) {
    this.drawing = drawing;
  }

  Call draw(Requests requests) throws IOException {
    return drawing.draw(requests);
  }

  boolean mayWrite() {
    return compareTo(PUT) >= 0;
  }

  private static Call get(Requests r) {
    Get get = r.get(r.dice.row());
    return new Call(table -> table.get(get), get);
  }

  private static Call getList(Requests r) {
    List<Get> gets = some(r, r::get);
    return new Call(table -> table.get(gets), gets);
  }

  private static Call exists(Requests r) {
    Get get = r.get(r.dice.row());
    return new Call(table -> table.exists(get), get);
  }

  private static Call existsList(Requests r) {
    List<Get> gets = some(r, r::get);
    boolean old = r.dice.flip();
    return new Call(
        table -> Arrays.toString(old ? table.existsAll(gets) : table.exists(gets)), gets);
  }

  private static Call scan(Requests r) {
    Scan scan = r.scan();
    // The 2.5 client uses up the Scan that it is given, and the 2.6 client does not.
    return new Call(table -> drain(table.getScanner(new Scan(scan)), scan.getBatch()), scan);
  }

  private static Call scanOfColumn(Requests r) {
    byte[] family = r.dice.family();
    byte[] qualifier = r.dice.anyQualifier();
    if (r.dice.flip()) {
      return new Call(table -> drain(table.getScanner(family), 0), (Object) family);
    }
    return new Call(table -> drain(table.getScanner(family, qualifier), 0), family, qualifier);
  }

  /**
   * Returns all that a scanner gives. After a full batch HBase says that the row "may have more"
   * if it holds so much as a delete marker, so there the flag is replaced by the truth.
   */
  static List<Result> drain(ResultScanner opened, int batch) throws IOException {
    List<Result> results = new ArrayList<>();
    try (ResultScanner scanner = opened) {
      for (Result result = scanner.next(); result != null; result = scanner.next()) {
        results.add(result);
      }
    }
    for (int i = 0; i < results.size(); i++) {
      Result result = results.get(i);
      boolean last =
          i + 1 == results.size() || !Arrays.equals(result.getRow(), results.get(i + 1).getRow());
      if (last && result.size() == batch) {
        results.set(i, Result.create(result.rawCells(), result.getExists(), result.isStale()));
      }
    }
    return results;
  }

  private static Call put(Requests r) {
    Put put = r.dice.oneIn(30) ? new Put(r.dice.row()) : r.put(r.dice.row());
    return new Call(done(table -> table.put(put)), put);
  }

  private static Call putList(Requests r) {
    List<Put> puts = some(r, row -> r.dice.oneIn(60) ? new Put(row) : r.put(row));
    return new Call(done(table -> table.put(puts)), puts);
  }

  private static Call delete(Requests r) {
    Delete delete = r.delete(r.dice.row());
    return new Call(done(table -> table.delete(delete)), delete);
  }

  private static Call deleteList(Requests r) {
    List<Delete> deletes = some(r, r::delete);
    return new Call(done(table -> table.delete(deletes)), deletes);
  }

  private static Call increment(Requests r) {
    byte[] row = r.dice.row();
    Increment increment = r.dice.oneIn(30) ? new Increment(row) : r.increment(row);
    return new Call(table -> table.increment(increment), increment);
  }

  private static Call incrementColumn(Requests r) {
    byte[] row = r.dice.row();
    byte[] family = r.dice.family();
    byte[] qualifier = r.dice.oneIn(20) ? null : r.dice.anyQualifier();
    long amount = r.dice.amount();
    Call.Body body =
        r.dice.flip()
            ? table -> table.incrementColumnValue(row, family, qualifier, amount)
            : table ->
                table.incrementColumnValue(row, family, qualifier, amount, Durability.SKIP_WAL);
    return new Call(body, row, family, qualifier, amount);
  }

  private static Call append(Requests r) {
    byte[] row = r.dice.row();
    Append append = r.dice.oneIn(30) ? new Append(row) : r.append(row);
    return new Call(table -> table.append(append), append);
  }

  private static Call mutateRow(Requests r) throws IOException {
    RowMutations mutations = r.rowMutations(r.dice.row());
    return new Call(table -> table.mutateRow(mutations), mutations);
  }

  private static Call checkAndMutate(Requests r) throws IOException {
    CheckAndMutate check = r.checkAndMutate(r.dice.row());
    return new Call(table -> table.checkAndMutate(check), check);
  }

  private static Call checkAndMutateList(Requests r) throws IOException {
    List<CheckAndMutate> checks = r.checks();
    return new Call(table -> table.checkAndMutate(checks), checks);
  }

  private static Call oldCheck(Requests r) throws IOException {
    byte[] row = r.dice.row();
    byte[] f = r.dice.family();
    byte[] q = r.dice.oneIn(20) ? null : r.dice.anyQualifier();
    CompareOperator op = Filters.operator(r.dice);
    CompareFilter.CompareOp oldOp = CompareFilter.CompareOp.valueOf(op.name());
    byte[] value = r.expected();
    byte[] target = r.dice.oneIn(12) ? r.dice.row() : row;
    Put put = r.put(target);
    Delete delete = r.delete(target);
    RowMutations both = r.checkedRowMutations(target);
    List<Call.Body> forms =
        Arrays.asList(
            table -> table.checkAndPut(row, f, q, value, put),
            table -> table.checkAndPut(row, f, q, op, value, put),
            table -> table.checkAndPut(row, f, q, oldOp, value, put),
            table -> table.checkAndDelete(row, f, q, value, delete),
            table -> table.checkAndDelete(row, f, q, op, value, delete),
            table -> table.checkAndDelete(row, f, q, oldOp, value, delete),
            table -> table.checkAndMutate(row, f, q, op, value, both),
            table -> table.checkAndMutate(row, f, q, oldOp, value, both));
    int form = r.dice.below(forms.size());
    Row change = Arrays.asList(put, delete, both).get(form / 3);
    return new Call(forms.get(form), "form " + form, row, f, q, op, value, change);
  }

  private static Call checkBuilder(Requests r) throws IOException {
    byte[] row = r.dice.row();
    byte[] family = r.dice.family();
    byte[] qualifier = r.dice.oneIn(8) ? null : r.dice.anyQualifier();
    CompareOperator op = Filters.operator(r.dice);
    byte[] value = r.expected();
    Row change = change(r, row);
    Call.Body body =
        table -> {
          Table.CheckAndMutateBuilder check = table.checkAndMutate(row, family);
          if (qualifier != null) {
            check.qualifier(qualifier);
          }
          check = value == null ? check.ifNotExists() : check.ifMatches(op, value);
          if (change instanceof Put) {
            return check.thenPut((Put) change);
          }
          return change instanceof Delete
              ? check.thenDelete((Delete) change)
              : check.thenMutate((RowMutations) change);
        };
    return new Call(body, row, family, qualifier, op, value, change);
  }

  private static Call filterBuilder(Requests r) throws IOException {
    byte[] row = r.dice.row();
    Filter filter = r.rowFilter();
    Row change = change(r, row);
    Call.Body body =
        table -> {
          Table.CheckAndMutateWithFilterBuilder check = table.checkAndMutate(row, filter);
          if (change instanceof Put) {
            return check.thenPut((Put) change);
          }
          return change instanceof Delete
              ? check.thenDelete((Delete) change)
              : check.thenMutate((RowMutations) change);
        };
    return new Call(body, row, filter, change);
  }

  private static Row change(Requests r, byte[] row) throws IOException {
    if (r.dice.oneIn(3)) {
      return r.checkedRowMutations(row);
    }
    return r.dice.flip() ? r.put(row) : r.delete(row);
  }

  private static Call batch(Requests r) throws IOException {
    List<Row> actions = r.batch();
    Object[] results = new Object[actions.size()];
    return new Call(done(table -> table.batch(actions, results)), actions, results);
  }

  private static Call batchCallback(Requests r) throws IOException {
    List<Row> actions = r.batch();
    Object[] results = new Object[actions.size()];
    List<String> told = Collections.synchronizedList(new ArrayList<>());
    Effect effect =
        table ->
            table.batchCallback(
                actions,
                results,
                (region, row, result) -> told.add(Show.any(row) + " " + Show.any(result)));
    return new Call(done(effect), actions, results, told);
  }

  private static <T> List<T> some(Requests r, Function<byte[], T> forRow) {
    List<T> some = new ArrayList<>();
    for (byte[] row : r.dice.rows(r.dice.below(6))) {
      some.add(forRow.apply(row));
    }
    return some;
  }

  private static Call.Body done(Effect effect) {
    return table -> {
      effect.on(table);
      return DONE;
    };
  }

  private interface Effect {
    void on(Table table) throws IOException, InterruptedException;
  }

  private interface Drawing {
    Call draw(Requests requests) throws IOException;
  }
}

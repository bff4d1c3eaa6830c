package io.paxoscp.hbase.table;

import java.io.IOException;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import org.apache.hadoop.hbase.client.Append;
import org.apache.hadoop.hbase.client.CheckAndMutate;
import org.apache.hadoop.hbase.client.Delete;
import org.apache.hadoop.hbase.client.Durability;
import org.apache.hadoop.hbase.client.Get;
import org.apache.hadoop.hbase.client.Increment;
import org.apache.hadoop.hbase.client.Mutation;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.Row;
import org.apache.hadoop.hbase.client.RowMutations;
import org.apache.hadoop.hbase.client.Scan;
import org.apache.hadoop.hbase.filter.Filter;

/** Draws the arguments of one call. It leaves out only what HBase answers by chance. */
final class Requests {
  /** What the call will meet. */
  enum Setting {
    /** A table that any call may have changed. */
    MIXED,
    /** The same, through a transaction. */
    TRANSACTION,
    /** A table from which nothing was ever deleted. */
    NO_DELETES
  }

  final Dice dice;
  private final Setting setting;

  /** The rows where a delete would uncover versions that HBase has yet to drop. */
  final List<byte[]> rowsLosingVersions = new ArrayList<>();

  /** The rows where a delete may take whole families. */
  final List<byte[]> rowsLosingFamilies = new ArrayList<>();

  Requests(Dice dice, Setting setting) {
    this.dice = dice;
    this.setting = setting;
  }

  Filter rowFilter() {
    return new Filters(dice, false, Filters.Reading.ONE_ROW).any();
  }

  Get get(byte[] row) {
    Get get = new Get(row);
    for (int i = columnCount(); i > 0; i--) {
      if (dice.oneIn(3)) {
        get.addFamily(dice.family());
      } else {
        get.addColumn(dice.family(), qualifierOrNull());
      }
    }
    if (wantsFilter()) {
      get.setFilter(rowFilter());
    }
    if (dice.oneIn(6)) {
      get.setMaxResultsPerColumnFamily(dice.below(3));
    }
    if (dice.oneIn(6)) {
      get.setRowOffsetPerColumnFamily(dice.below(3));
    }
    if (dice.oneIn(6)) {
      get.setLoadColumnFamiliesOnDemand(dice.flip());
    }
    return get.setCheckExistenceOnly(dice.oneIn(12));
  }

  Scan scan() {
    Scan scan = new Scan().setReversed(dice.oneIn(3));
    if (dice.oneIn(3)) {
      scan.withStartRow(dice.bound(), dice.flip());
    }
    if (dice.oneIn(3)) {
      scan.withStopRow(dice.oneIn(6) ? scan.getStartRow() : dice.bound(), dice.flip());
    }
    for (int i = columnCount(); i > 0; i--) {
      if (dice.flip()) {
        scan.addFamily(dice.family());
      } else {
        scan.addColumn(dice.family(), qualifierOrNull());
      }
    }
    if (wantsFilter()) {
      Filters.Reading way = scan.isReversed() ? Filters.Reading.REVERSED : Filters.Reading.FORWARD;
      scan.setFilter(new Filters(dice, setting != Setting.NO_DELETES, way).any());
    }
    if (dice.oneIn(4) && !(scan.hasFilter() && scan.getFilter().hasFilterRow())) {
      scan.setBatch(dice.between(1, 4));
    }
    limit(scan);
    return scan.setAllowPartialResults(dice.oneIn(6));
  }

  private void limit(Scan scan) {
    if (dice.oneIn(4)) {
      scan.setLimit(dice.between(1, 5));
    }
    // Between two replies, HBase's client may count a row that came in batches twice.
    if (dice.flip() && (scan.getLimit() < 0 || scan.getBatch() < 0)) {
      scan.setCaching(dice.between(1, 3));
    }
    if (dice.oneIn(6)) {
      scan.setMaxResultsPerColumnFamily(dice.below(3));
    }
    if (dice.oneIn(6)) {
      scan.setRowOffsetPerColumnFamily(dice.below(3));
    }
    if (dice.oneIn(3)) {
      scan.setLoadColumnFamiliesOnDemand(dice.oneIn(4));
    }
  }

  private int columnCount() {
    return dice.allowsBadFamilies() || dice.flip() ? dice.between(1, 4) : 0;
  }

  private boolean wantsFilter() {
    return setting == Setting.NO_DELETES ? !dice.oneIn(10) : dice.oneIn(3);
  }

  private byte[] qualifierOrNull() {
    return dice.oneIn(20) ? null : dice.anyQualifier();
  }

  Put put(byte[] row) {
    Put put = new Put(row);
    for (int i = dice.between(1, 6); i > 0; i--) {
      put.addColumn(dice.family(), dice.oneIn(20) ? null : dice.qualifier(), dice.value());
    }
    return dice.oneIn(8) ? put.setDurability(Durability.ASYNC_WAL) : put;
  }

  Delete delete(byte[] row) {
    return delete(row, true);
  }

  private Delete delete(byte[] row, boolean ofOneVersion) {
    Delete delete = new Delete(row);
    for (int i = dice.oneIn(8) ? 0 : dice.between(1, 3); i > 0; i--) {
      if (dice.oneIn(6)) {
        delete.addFamily(dice.family());
        rowsLosingFamilies.add(row);
      } else if (ofOneVersion && dice.oneIn(3)) {
        delete.addColumn(dice.family(), qualifierOrNull());
        rowsLosingVersions.add(row);
      } else {
        delete.addColumns(dice.family(), qualifierOrNull());
      }
    }
    if (delete.isEmpty()) {
      rowsLosingFamilies.add(row);
    }
    return delete;
  }

  Increment increment(byte[] row) {
    Increment increment = new Increment(row).setReturnResults(!dice.oneIn(5));
    // In a transaction, an increment that reads nothing is refused only with the whole.
    boolean mustPass = setting == Setting.TRANSACTION && !increment.isReturnResults();
    for (int i = dice.between(1, 3); i > 0; i--) {
      byte[] qualifier = mustPass || dice.flip() ? Dice.COUNTER : dice.qualifier();
      increment.addColumn(dice.family(), qualifier, dice.amount());
    }
    return increment;
  }

  Append append(byte[] row) {
    Append append = new Append(row).setReturnResults(!dice.oneIn(5));
    for (int i = dice.between(1, 3); i > 0; i--) {
      append.addColumn(dice.family(), dice.qualifier(), dice.value());
    }
    return append;
  }

  private Mutation mutation(byte[] row, boolean ofOneVersion) {
    switch (dice.below(6)) {
      case 0:
        return increment(row);
      case 1:
        return append(row);
      case 2:
      case 3:
        return delete(row, ofOneVersion);
      default:
        return put(row);
    }
  }

  RowMutations rowMutations(byte[] row) throws IOException {
    return RowMutations.of(mutations(row, true));
  }

  /**
   * After a check, HBase reads the clock once for the puts and again for the rest. So the puts come
   * first, and no delete is of just one timestamp.
   */
  RowMutations checkedRowMutations(byte[] row) throws IOException {
    List<Mutation> mutations = mutations(row, false);
    mutations.sort(Comparator.comparing(mutation -> !(mutation instanceof Put)));
    return RowMutations.of(mutations);
  }

  private List<Mutation> mutations(byte[] row, boolean ofOneVersion) {
    List<Mutation> mutations = new ArrayList<>();
    for (int i = dice.between(1, 4); i > 0; i--) {
      mutations.add(mutation(row, ofOneVersion));
    }
    return mutations;
  }

  /** Returns what a check compares with, where null asks for an absent cell. */
  byte[] expected() {
    return dice.oneIn(3) ? null : dice.value();
  }

  CheckAndMutate checkAndMutate(byte[] row) throws IOException {
    CheckAndMutate.Builder check = CheckAndMutate.newBuilder(row);
    if (dice.oneIn(3)) {
      check.ifMatches(rowFilter());
    } else {
      check.ifMatches(dice.family(), qualifierOrNull(), Filters.operator(dice), expected());
    }
    switch (dice.below(5)) {
      case 0:
        return check.build(put(row));
      case 1:
        return check.build(delete(row));
      case 2:
        return check.build(increment(row));
      case 3:
        return check.build(append(row));
      default:
        return check.build(checkedRowMutations(row));
    }
  }

  /**
   * HBase's client gives all the failed checks and RowMutations of a batch the last one's cause. So
   * only the first may name a bad family, and then it is the only one.
   */
  List<CheckAndMutate> checks() throws IOException {
    List<CheckAndMutate> checks = new ArrayList<>();
    boolean bad = dice.allowsBadFamilies();
    for (byte[] row : dice.rows(dice.below(5))) {
      if (bad && !checks.isEmpty()) {
        CheckAndMutate.Builder check = CheckAndMutate.newBuilder(row);
        Put put = new Put(row).addColumn(dice.goodFamily(), dice.qualifier(), dice.value());
        checks.add(check.ifNotExists(dice.goodFamily(), dice.qualifier()).build(put));
      } else {
        checks.add(checkAndMutate(row));
      }
    }
    return checks;
  }

  /** HBase orders a batch's actions on one row only if they are of one kind. */
  List<Row> batch() throws IOException {
    List<Row> actions = new ArrayList<>();
    boolean mayBeAtomic = true;
    for (byte[] row : dice.rows(dice.below(7))) {
      int kind = dice.below(mayBeAtomic ? 7 : 5);
      if (kind >= 5) {
        actions.add(kind == 5 ? rowMutations(row) : checkAndMutate(row));
        mayBeAtomic = !dice.allowsBadFamilies();
        continue;
      }
      for (int i = kind == 0 ? 1 : dice.between(1, 3); i > 0; i--) {
        actions.add(plainAction(kind, row));
      }
    }
    return actions;
  }

  private Row plainAction(int kind, byte[] row) {
    switch (kind) {
      case 0:
        return delete(row);
      case 1:
        return get(row);
      case 2:
        return put(row);
      case 3:
        return increment(row);
      default:
        return dice.flip() ? append(row) : increment(row);
    }
  }
}

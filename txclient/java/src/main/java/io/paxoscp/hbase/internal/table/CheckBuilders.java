package io.paxoscp.hbase.internal.table;

import java.io.IOException;
import java.util.Objects;
import org.apache.hadoop.hbase.CompareOperator;
import org.apache.hadoop.hbase.client.Delete;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.RowMutations;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.filter.Filter;
import org.apache.hadoop.hbase.io.TimeRange;

/** The two deprecated builders of a checkAndMutate. */
@SuppressWarnings("deprecation")
final class CheckBuilders {
  private CheckBuilders() {}

  /** Builds a check of one cell. */
  static final class OfValue implements Table.CheckAndMutateBuilder {
    private final OlderCalls table;
    private final byte[] row;
    private final byte[] family;
    private byte[] qualifier;
    private CompareOperator op;
    private byte[] value;

    OfValue(OlderCalls table, byte[] row, byte[] family) {
      this.table = table;
      this.row = Objects.requireNonNull(row, "row is null");
      this.family = Objects.requireNonNull(family, "family is null");
    }

    @Override
    public OfValue qualifier(byte[] name) {
      qualifier = Objects.requireNonNull(name, "qualifier is null");
      return this;
    }

    @Override
    public OfValue timeRange(TimeRange range) {
      Features.check(range);
      return this;
    }

    @Override
    public OfValue ifNotExists() {
      op = CompareOperator.EQUAL;
      value = null;
      return this;
    }

    @Override
    public OfValue ifMatches(CompareOperator compareOp, byte[] given) {
      op = Objects.requireNonNull(compareOp, "compareOp is null");
      value = Objects.requireNonNull(given, "value is null");
      return this;
    }

    @Override
    public boolean thenPut(Put put) throws IOException {
      table.validate(put);
      return table.changeIf(check(), put).isSuccess();
    }

    @Override
    public boolean thenDelete(Delete delete) throws IOException {
      return table.changeIf(check(), delete).isSuccess();
    }

    @Override
    public boolean thenMutate(RowMutations mutations) throws IOException {
      return table.changeIf(check(), mutations).isSuccess();
    }

    private Check check() {
      return Check.ofValue(row, family, qualifier, op, value);
    }
  }

  /** Builds a check by a filter. */
  static final class OfFilter implements Table.CheckAndMutateWithFilterBuilder {
    private final OlderCalls table;
    private final byte[] row;
    private final Filter filter;

    OfFilter(OlderCalls table, byte[] row, Filter filter) {
      this.table = table;
      this.row = Objects.requireNonNull(row, "row is null");
      this.filter = Objects.requireNonNull(filter, "filter is null");
    }

    @Override
    public OfFilter timeRange(TimeRange range) {
      Features.check(range);
      return this;
    }

    @Override
    public boolean thenPut(Put put) throws IOException {
      table.validate(put);
      return table.changeIf(Check.ofFilter(row, filter), put).isSuccess();
    }

    @Override
    public boolean thenDelete(Delete delete) throws IOException {
      return table.changeIf(Check.ofFilter(row, filter), delete).isSuccess();
    }

    @Override
    public boolean thenMutate(RowMutations mutations) throws IOException {
      return table.changeIf(Check.ofFilter(row, filter), mutations).isSuccess();
    }
  }
}

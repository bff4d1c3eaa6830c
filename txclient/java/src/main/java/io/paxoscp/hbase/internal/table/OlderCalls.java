package io.paxoscp.hbase.internal.table;

import java.io.IOException;
import org.apache.hadoop.hbase.CompareOperator;
import org.apache.hadoop.hbase.client.CheckAndMutateResult;
import org.apache.hadoop.hbase.client.Delete;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.Row;
import org.apache.hadoop.hbase.client.RowMutations;
import org.apache.hadoop.hbase.filter.CompareFilter;
import org.apache.hadoop.hbase.filter.Filter;

/**
 * The deprecated forms of checkAndMutate. The interface's own defaults would wrap each mutation in
 * a RowMutations, whose refusals are thrown differently.
 */
@SuppressWarnings("deprecation")
abstract class OlderCalls extends UnsupportedCalls {
  /** Applies a Mutation or a RowMutations if the check holds. */
  abstract CheckAndMutateResult changeIf(Check check, Row change) throws IOException;

  /** Refuses a put that HBase's client would not send. */
  abstract void validate(Put put);

  @Override
  public boolean checkAndPut(
      byte[] row,
      byte[] family,
      byte[] qualifier,
      CompareFilter.CompareOp op,
      byte[] value,
      Put put)
      throws IOException {
    return checkAndPut(row, family, qualifier, operator(op), value, put);
  }

  @Override
  public boolean checkAndPut(
      byte[] row, byte[] family, byte[] qualifier, CompareOperator op, byte[] value, Put put)
      throws IOException {
    return changeIf(Check.ofValue(row, family, qualifier, op, value), put).isSuccess();
  }

  @Override
  public boolean checkAndDelete(
      byte[] row,
      byte[] family,
      byte[] qualifier,
      CompareFilter.CompareOp op,
      byte[] value,
      Delete delete)
      throws IOException {
    return checkAndDelete(row, family, qualifier, operator(op), value, delete);
  }

  @Override
  public boolean checkAndDelete(
      byte[] row, byte[] family, byte[] qualifier, CompareOperator op, byte[] value, Delete delete)
      throws IOException {
    return changeIf(Check.ofValue(row, family, qualifier, op, value), delete).isSuccess();
  }

  @Override
  public boolean checkAndMutate(
      byte[] row,
      byte[] family,
      byte[] qualifier,
      CompareFilter.CompareOp op,
      byte[] value,
      RowMutations mutations)
      throws IOException {
    return checkAndMutate(row, family, qualifier, operator(op), value, mutations);
  }

  @Override
  public boolean checkAndMutate(
      byte[] row,
      byte[] family,
      byte[] qualifier,
      CompareOperator op,
      byte[] value,
      RowMutations mutations)
      throws IOException {
    return changeIf(Check.ofValue(row, family, qualifier, op, value), mutations).isSuccess();
  }

  @Override
  public CheckAndMutateBuilder checkAndMutate(byte[] row, byte[] family) {
    return new CheckBuilders.OfValue(this, row, family);
  }

  @Override
  public CheckAndMutateWithFilterBuilder checkAndMutate(byte[] row, Filter filter) {
    return new CheckBuilders.OfFilter(this, row, filter);
  }

  private static CompareOperator operator(CompareFilter.CompareOp op) {
    return CompareOperator.valueOf(op.name());
  }
}

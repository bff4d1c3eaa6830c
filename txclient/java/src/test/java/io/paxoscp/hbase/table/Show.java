package io.paxoscp.hbase.table;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collection;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.NavigableSet;
import java.util.stream.Collectors;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.CellUtil;
import org.apache.hadoop.hbase.client.CheckAndMutate;
import org.apache.hadoop.hbase.client.CheckAndMutateResult;
import org.apache.hadoop.hbase.client.Get;
import org.apache.hadoop.hbase.client.Mutation;
import org.apache.hadoop.hbase.client.Result;
import org.apache.hadoop.hbase.client.RetriesExhaustedWithDetailsException;
import org.apache.hadoop.hbase.client.RowMutations;
import org.apache.hadoop.hbase.client.Scan;
import org.apache.hadoop.hbase.filter.Filter;
import org.apache.hadoop.hbase.filter.FilterList;
import org.apache.hadoop.hbase.filter.MultiRowRangeFilter;
import org.apache.hadoop.hbase.filter.SingleColumnValueFilter;
import org.apache.hadoop.hbase.filter.SkipFilter;
import org.apache.hadoop.hbase.filter.WhileMatchFilter;
import org.apache.hadoop.hbase.util.Bytes;

/** Turns calls and answers into text. Of an answer it omits only timestamps and messages. */
final class Show {
  private Show() {}

  static String any(Object it) {
    if (it instanceof byte[]) {
      return '"' + Bytes.toStringBinary((byte[]) it) + '"';
    } else if (it instanceof Object[]) {
      return any(Arrays.asList((Object[]) it));
    } else if (it instanceof Collection) {
      return ((Collection<?>) it).stream().map(Show::any).collect(Collectors.toList()).toString();
    } else if (it instanceof Cell) {
      return cell((Cell) it);
    } else if (it instanceof Result) {
      return result((Result) it);
    } else if (it instanceof CheckAndMutateResult) {
      CheckAndMutateResult result = (CheckAndMutateResult) it;
      return of("Checked", result.isSuccess(), result.getResult());
    } else if (it instanceof Throwable) {
      return failure((Throwable) it);
    } else if (it instanceof Filter) {
      return filter((Filter) it);
    }
    return request(it);
  }

  private static String cell(Cell cell) {
    return Bytes.toStringBinary(CellUtil.cloneRow(cell))
        + "/" + Bytes.toStringBinary(CellUtil.cloneFamily(cell))
        + "/" + Bytes.toStringBinary(CellUtil.cloneQualifier(cell))
        + (cell.getType() == Cell.Type.Put ? "" : " " + cell.getType())
        + "=" + any(CellUtil.cloneValue(cell));
  }

  private static String result(Result result) {
    return (result.isEmpty() ? "empty" : any(result.rawCells()))
        + (result.getExists() == null ? "" : " exists=" + result.getExists())
        + (result.mayHaveMoreCellsInRow() ? " partial" : "")
        + (result.isStale() ? " stale" : "")
        + (result.isCursor() ? " cursor" : "");
  }

  private static String failure(Throwable failure) {
    List<String> details = new ArrayList<>();
    if (failure instanceof RetriesExhaustedWithDetailsException) {
      RetriesExhaustedWithDetailsException batch = (RetriesExhaustedWithDetailsException) failure;
      for (int i = 0; i < batch.getNumExceptions(); i++) {
        details.add(any(batch.getCause(i)) + " for " + any(batch.getRow(i)));
      }
      Collections.sort(details);
    }
    return failure.getClass().getName() + (details.isEmpty() ? "" : details);
  }

  private static String filter(Filter filter) {
    if (filter instanceof FilterList) {
      FilterList list = (FilterList) filter;
      return of(list.getOperator().name(), list.getFilters().toArray());
    } else if (filter instanceof SkipFilter) {
      return of("Skip", ((SkipFilter) filter).getFilter());
    } else if (filter instanceof WhileMatchFilter) {
      return of("WhileMatch", ((WhileMatchFilter) filter).getFilter());
    } else if (filter instanceof SingleColumnValueFilter) {
      return filter + " ifMissing=" + ((SingleColumnValueFilter) filter).getFilterIfMissing();
    } else if (filter instanceof MultiRowRangeFilter) {
      List<String> ranges = new ArrayList<>();
      for (MultiRowRangeFilter.RowRange r : ((MultiRowRangeFilter) filter).getRowRanges()) {
        ranges.add(
            (r.isStartRowInclusive() ? "from " : "after ") + any(r.getStartRow())
                + (r.isStopRowInclusive() ? " through " : " until ") + any(r.getStopRow()));
      }
      return "Ranges" + ranges;
    }
    return filter.toString();
  }

  private static String request(Object it) {
    if (it instanceof Mutation) {
      Mutation mutation = (Mutation) it;
      boolean quiet = Arrays.equals(mutation.getAttribute("_rr_"), Bytes.toBytes(false));
      String name = (quiet ? "quiet " : "") + it.getClass().getSimpleName();
      return of(name, mutation.getRow(), mutation.getFamilyCellMap().values());
    } else if (it instanceof RowMutations) {
      return of("RowMutations", ((RowMutations) it).getMutations());
    } else if (it instanceof CheckAndMutate) {
      CheckAndMutate c = (CheckAndMutate) it;
      Object[] cell = {c.getFamily(), c.getQualifier(), c.getCompareOp(), c.getValue()};
      return of("If", c.hasFilter() ? c.getFilter() : cell, c.getAction());
    } else if (it instanceof Get) {
      return get((Get) it);
    } else if (it instanceof Scan) {
      return scan((Scan) it);
    }
    return String.valueOf(it);
  }

  private static String get(Get get) {
    return of(
        "Get",
        get.getRow(),
        columns(get.getFamilyMap()),
        get.getFilter(),
        "perFamily=" + get.getRowOffsetPerColumnFamily() + "+" + get.getMaxResultsPerColumnFamily(),
        "onDemand=" + get.getLoadColumnFamiliesOnDemandValue(),
        "existence=" + get.isCheckExistenceOnly());
  }

  private static String scan(Scan s) {
    return of(
        s.isReversed() ? "ReversedScan" : "Scan",
        (s.includeStartRow() ? "from " : "after ") + any(s.getStartRow()),
        (s.includeStopRow() ? "through " : "until ") + any(s.getStopRow()),
        columns(s.getFamilyMap()),
        s.getFilter(),
        "perFamily=" + s.getRowOffsetPerColumnFamily() + "+" + s.getMaxResultsPerColumnFamily(),
        "onDemand=" + s.getLoadColumnFamiliesOnDemandValue(),
        "limit=" + s.getLimit(),
        "batch=" + s.getBatch(),
        "caching=" + s.getCaching(),
        "partial=" + s.getAllowPartialResults());
  }

  private static List<String> columns(Map<byte[], NavigableSet<byte[]>> families) {
    List<String> columns = new ArrayList<>();
    families.forEach((family, qualifiers) -> columns.add(any(family) + ":" + any(qualifiers)));
    return columns;
  }

  private static String of(String name, Object... parts) {
    return name + any(parts);
  }
}

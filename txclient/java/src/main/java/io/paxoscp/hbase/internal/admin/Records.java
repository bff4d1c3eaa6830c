package io.paxoscp.hbase.internal.admin;

import io.grpc.MethodDescriptor;
import io.paxoscp.hbase.internal.net.Budget;
import io.paxoscp.hbase.internal.net.Failure;
import io.paxoscp.hbase.internal.net.Sites;
import io.paxoscp.v1.AlterRequest;
import io.paxoscp.v1.DescribeRequest;
import io.paxoscp.v1.DisabledTable;
import io.paxoscp.v1.ListRequest;
import io.paxoscp.v1.Reason;
import io.paxoscp.v1.Row;
import io.paxoscp.v1.ScanRequest;
import io.paxoscp.v1.Table;
import io.paxoscp.v1.TablesGrpc;
import io.paxoscp.v1.TransactionsGrpc;
import java.io.IOException;
import java.security.SecureRandom;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.TableExistsException;
import org.apache.hadoop.hbase.TableNotFoundException;

/**
 * The service's calls on tables' records, with HBase's exceptions. A change returns nothing if the
 * record is no longer the one that the caller saw. Changes are slow, and have no RPC timeout.
 */
public final class Records {
  private static final int FIRST_ROWS = 1000;

  private final SecureRandom random = new SecureRandom();
  private final Sites sites;
  private final Consumer<String> changed;

  /** Takes a listener for the groups whose records this may have changed. */
  public Records(Sites sites, Consumer<String> changed) {
    this.sites = sites;
    this.changed = changed;
  }

  Table describe(String group, Budget budget) throws IOException {
    DescribeRequest request = DescribeRequest.newBuilder().setGroup(group).build();
    return read(TablesGrpc.getDescribeMethod(), request, group, budget);
  }

  /** Returns a page of names, which is empty at the end. */
  List<String> list(String after, Budget budget) throws IOException {
    ListRequest request = ListRequest.newBuilder().setAfter(after).build();
    return read(TablesGrpc.getListMethod(), request, after, budget).getGroupsList();
  }

  List<Row> firstRows(String group, Budget budget) throws IOException {
    ScanRequest request = ScanRequest.newBuilder().setGroup(group).setLimit(FIRST_ROWS).build();
    return read(TransactionsGrpc.getScanMethod(), request, group, budget).getRowsList();
  }

  private <Q, R> R read(MethodDescriptor<Q, R> method, Q request, String group, Budget budget)
      throws IOException {
    try {
      return sites.call(method, request, budget, budget.timeouts().read());
    } catch (Failure failure) {
      throw refusal(failure, group);
    }
  }

  void create(Table.Builder record, Budget budget) throws IOException {
    try {
      sites.call(TablesGrpc.getCreateMethod(), record.setVersion(newVersion()).build(), budget, 0);
    } catch (Failure failure) {
      throw refusal(failure, record.getGroup());
    } finally {
      changed.accept(record.getGroup());
    }
  }

  Optional<Table> alter(Table old, Table.Builder next, Budget budget) throws IOException {
    AlterRequest request =
        AlterRequest.newBuilder()
            .setOldVersion(old.getVersion())
            .setTable(next.setVersion(newVersion()))
            .build();
    try {
      return Optional.of(sites.call(TablesGrpc.getAlterMethod(), request, budget, 0));
    } catch (Failure failure) {
      return overtaken(failure, old.getGroup(), budget);
    } finally {
      changed.accept(old.getGroup());
    }
  }

  Optional<Table> empty(Table record, Budget budget) throws IOException {
    return destroy(TablesGrpc.getEmptyMethod(), record, "truncated", budget);
  }

  boolean remove(Table record, Budget budget) throws IOException {
    return destroy(TablesGrpc.getRemoveMethod(), record, "deleted", budget).isPresent();
  }

  /** It is never repeated in doubt, as the first call could then act on rows written later. */
  private <R> Optional<R> destroy(
      MethodDescriptor<DisabledTable, R> method, Table record, String effect, Budget budget)
      throws IOException {
    String group = record.getGroup();
    DisabledTable request =
        DisabledTable.newBuilder().setGroup(group).setVersion(record.getVersion()).build();
    String doubt = group + " may or may not have been " + effect + ", and may yet be: ";
    budget.check();
    try {
      return Optional.of(sites.callOnce(method, request, budget));
    } catch (Failure failure) {
      if (failure.mayHaveActed()) {
        throw new DoNotRetryIOException(doubt + failure.getMessage(), failure);
      }
      return overtaken(failure, group, budget);
    } catch (IOException e) {
      throw new DoNotRetryIOException(doubt + e.getMessage(), e);
    } finally {
      changed.accept(group);
    }
  }

  private <R> Optional<R> overtaken(Failure failure, String group, Budget budget)
      throws IOException {
    if (!failure.is(Reason.TABLE_CHANGED)) {
      throw refusal(failure, group);
    }
    sites.pauseAfter(failure, budget);
    return Optional.empty();
  }

  private static IOException refusal(Failure failure, String group) {
    if (failure.is(Reason.NOT_FOUND)) {
      return new TableNotFoundException(group);
    }
    return failure.is(Reason.EXISTS) ? new TableExistsException(group) : failure.refusal();
  }

  /** Never 0, which is the version of a group that has had no record. */
  private long newVersion() {
    return random.nextLong() | 1;
  }
}

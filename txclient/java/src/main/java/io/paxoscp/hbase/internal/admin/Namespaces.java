package io.paxoscp.hbase.internal.admin;

import io.paxoscp.hbase.UnsupportedFeatureException;
import java.io.IOException;
import java.util.Arrays;
import java.util.Set;
import java.util.TreeSet;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.NamespaceDescriptor;
import org.apache.hadoop.hbase.NamespaceExistException;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.util.Bytes;

/**
 * Admin's methods on namespaces. {@link AdminProxy} finds them by their signatures.
 *
 * <p>A namespace is only the start of its tables' names, and nothing is stored for it. So any one
 * can be used and described at once, and it is listed while it has tables.
 */
final class Namespaces {
  private final TableQueries tables;

  Namespaces(TableQueries tables) {
    this.tables = tables;
  }

  public void createNamespace(NamespaceDescriptor namespace) throws IOException {
    if (!namespace.getConfiguration().isEmpty()) {
      throw new UnsupportedFeatureException("a namespace's configuration");
    }
    if (isInUse(namespace.getName())) {
      throw new NamespaceExistException(namespace.getName());
    }
  }

  public void deleteNamespace(String name) throws IOException {
    if (isInUse(name)) {
      throw new DoNotRetryIOException("namespace " + name + " is reserved, or has tables");
    }
  }

  public NamespaceDescriptor getNamespaceDescriptor(String name) {
    TableName.isLegalNamespaceName(Bytes.toBytes(name));
    return NamespaceDescriptor.create(name).build();
  }

  public String[] listNamespaces() throws IOException {
    Set<String> names = new TreeSet<>(NamespaceDescriptor.RESERVED_NAMESPACES);
    for (TableName table : tables.listTableNames()) {
      names.add(table.getNamespaceAsString());
    }
    return names.toArray(new String[0]);
  }

  public NamespaceDescriptor[] listNamespaceDescriptors() throws IOException {
    return Arrays.stream(listNamespaces())
        .map(this::getNamespaceDescriptor)
        .toArray(NamespaceDescriptor[]::new);
  }

  private boolean isInUse(String name) throws IOException {
    TableName.isLegalNamespaceName(Bytes.toBytes(name));
    return Arrays.asList(listNamespaces()).contains(name);
  }
}

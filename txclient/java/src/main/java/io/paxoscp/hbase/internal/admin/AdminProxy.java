package io.paxoscp.hbase.internal.admin;

import io.paxoscp.hbase.UnsupportedFeatureException;
import java.io.IOException;
import java.lang.reflect.InvocationHandler;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.lang.reflect.Proxy;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.apache.hadoop.hbase.client.Admin;
import org.apache.hadoop.hbase.client.Connection;

/**
 * Admin has hundreds of methods, which differ between HBase's releases. This sends each to the
 * public method with the same name and parameters in one of its parts, and refuses the others.
 */
public final class AdminProxy implements InvocationHandler {
  private static final String ASYNC = "Async";

  private final List<Object> parts;

  private AdminProxy(Object... parts) {
    this.parts = Arrays.asList(parts);
  }

  /** Returns the connection's Admin. */
  public static Admin create(Connection connection, Catalog catalog) {
    TableQueries queries = new TableQueries(catalog);
    AdminProxy handler =
        new AdminProxy(
            new AdminBasics(connection, catalog.budget().timeouts()),
            queries,
            new OlderQueries(queries),
            new TableChanges(catalog, queries),
            new Namespaces(queries));
    return (Admin)
        Proxy.newProxyInstance(Admin.class.getClassLoader(), new Class<?>[] {Admin.class}, handler);
  }

  @Override
  public Object invoke(Object proxy, Method method, Object[] args) throws Throwable {
    if (method.getDeclaringClass() == Object.class) {
      return method.getName().equals("equals") ? proxy == args[0] : method.invoke(this, args);
    }
    String name = method.getName();
    if (!name.endsWith(ASYNC)) {
      return call(name, method, args);
    }
    // The work is done by the time that the future is returned.
    CompletableFuture<Object> future = new CompletableFuture<>();
    try {
      future.complete(call(name.substring(0, name.length() - ASYNC.length()), method, args));
    } catch (IOException e) {
      future.completeExceptionally(e);
    }
    return future;
  }

  private Object call(String name, Method asked, Object[] args) throws Throwable {
    for (Object part : parts) {
      for (Method method : part.getClass().getMethods()) {
        if (method.getName().equals(name)
            && Arrays.equals(method.getParameterTypes(), asked.getParameterTypes())) {
          try {
            return method.invoke(part, args);
          } catch (InvocationTargetException e) {
            throw e.getCause();
          }
        }
      }
    }
    throw new UnsupportedFeatureException("Admin." + asked.getName());
  }
}

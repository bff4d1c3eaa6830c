package io.paxoscp.hbase.internal.net;

import io.grpc.netty.shaded.io.netty.util.NetUtil;
import java.net.InetAddress;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** The address of one service's API. */
public final class Endpoint {
  private static final Pattern FORM =
      Pattern.compile("(?:\\[([0-9A-Fa-f:.]+)]|([A-Za-z0-9.-]+)):([0-9]{1,5})");

  private final String host;
  private final int port;

  private Endpoint(String host, int port) {
    this.host = host;
    this.port = port;
  }

  /** Returns the endpoint that HOST:PORT names, or null if the text is not of that form. */
  static Endpoint parse(String text) {
    Matcher parts = FORM.matcher(text);
    if (!parts.matches()) {
      return null;
    }
    String bracketed = parts.group(1);
    if (bracketed != null && !NetUtil.isValidIpV6Address(bracketed)) {
      return null;
    }
    int port = Integer.parseInt(parts.group(3));
    if (port < 1 || port > 65535) {
      return null;
    }
    return new Endpoint(bracketed != null ? bracketed : parts.group(2), port);
  }

  /** Returns the name or address, without brackets. */
  public String host() {
    return host;
  }

  /** Returns the TCP port. */
  public int port() {
    return port;
  }

  /** Asks no resolver, whose answer could be another by the time of connecting. */
  boolean isLoopback() {
    InetAddress address = NetUtil.createInetAddressFromIpAddressString(host);
    return address != null ? address.isLoopbackAddress() : host.equalsIgnoreCase("localhost");
  }

  @Override
  public String toString() {
    return (host.contains(":") ? "[" + host + "]" : host) + ":" + port;
  }
}

package io.paxoscp.hbase.internal.net;

import io.grpc.ChannelCredentials;
import io.grpc.Metadata;
import io.grpc.TlsChannelCredentials;
import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.FileInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.nio.charset.StandardCharsets;
import java.security.GeneralSecurityException;
import java.security.KeyStore;
import java.security.cert.Certificate;
import java.security.cert.CertificateFactory;
import java.util.ArrayList;
import java.util.List;
import javax.net.ssl.TrustManagerFactory;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.util.Bytes;

/** The paxoscp.* settings, checked. The token leaves it only in a call's headers. */
public final class Settings {
  private static final String ENDPOINTS = "paxoscp.endpoints";
  private static final String TOKEN = "paxoscp.token";
  private static final String TOKEN_FILE = "paxoscp.token.file";
  private static final String TLS = "paxoscp.tls";
  private static final String CA_FILE = "paxoscp.tls.ca.file";

  private static final int MAX_FILE_BYTES = 4 << 20;
  private static final Metadata.Key<String> AUTHORIZATION =
      Metadata.Key.of("authorization", Metadata.ASCII_STRING_MARSHALLER);

  private enum Tls {
    ALWAYS,
    NEVER,
    BEYOND_LOOPBACK
  }

  private final List<Endpoint> endpoints;
  private final String token;
  private final Tls tls;
  private final ChannelCredentials trust;

  /** Reads the settings and their files, or throws an exception that names the wrong one. */
  public Settings(Configuration conf) throws IOException {
    endpoints = parseEndpoints(value(conf, ENDPOINTS));
    token = readToken(value(conf, TOKEN), value(conf, TOKEN_FILE));
    String caFile = value(conf, CA_FILE);
    tls = parseTls(value(conf, TLS), !caFile.isEmpty());
    trust = caFile.isEmpty() ? TlsChannelCredentials.create() : readTrust(caFile);
    for (Endpoint endpoint : endpoints) {
      if (!token.isEmpty() && !usesTls(endpoint) && !endpoint.isLoopback()) {
        throw wrong(TLS, "is false, which would send the token in clear to " + endpoint);
      }
    }
  }

  List<Endpoint> endpoints() {
    return endpoints;
  }

  boolean usesTls(Endpoint endpoint) {
    return tls == Tls.ALWAYS || tls == Tls.BEYOND_LOOPBACK && !endpoint.isLoopback();
  }

  ChannelCredentials trust() {
    return trust;
  }

  /** Returns new headers for one call. */
  Metadata headers() {
    Metadata headers = new Metadata();
    if (!token.isEmpty()) {
      headers.put(AUTHORIZATION, "Bearer " + token);
    }
    return headers;
  }

  static IOException wrongEndpoint(String text) {
    return wrong(
        ENDPOINTS,
        "has " + quote(text) + ", which is not HOST:PORT; an IPv6 address goes in brackets");
  }

  private static String value(Configuration conf, String name) {
    return conf.getTrimmed(name, "");
  }

  private static List<Endpoint> parseEndpoints(String list) throws IOException {
    List<Endpoint> endpoints = new ArrayList<>();
    for (String text : list.split("[,\\s]+")) {
      if (text.isEmpty()) {
        continue;
      }
      Endpoint endpoint = Endpoint.parse(text);
      if (endpoint == null) {
        throw wrongEndpoint(text);
      }
      endpoints.add(endpoint);
    }
    if (endpoints.isEmpty()) {
      throw wrong(ENDPOINTS, "is not set; give HOST:PORT,... with this application's site first");
    }
    return endpoints;
  }

  private static String readToken(String given, String file) throws IOException {
    if (file.isEmpty()) {
      return given.isEmpty() ? "" : checkToken(TOKEN, given);
    }
    if (!given.isEmpty()) {
      throw wrong(TOKEN, "and " + TOKEN_FILE + " are both set; keep one");
    }
    return checkToken(TOKEN_FILE, readText(TOKEN_FILE, file).trim());
  }

  private static String checkToken(String setting, String token) throws IOException {
    if (!token.matches("[!-~]{1,1024}")) {
      throw wrong(setting, "must hold just the token that \"paxoscp user add\" printed");
    }
    return token;
  }

  private static Tls parseTls(String text, boolean hasCaFile) throws IOException {
    if (text.isEmpty()) {
      return hasCaFile ? Tls.ALWAYS : Tls.BEYOND_LOOPBACK;
    }
    if (text.equalsIgnoreCase("true")) {
      return Tls.ALWAYS;
    }
    if (!text.equalsIgnoreCase("false")) {
      throw wrong(TLS, "is " + quote(text) + ", and must be true or false");
    }
    if (hasCaFile) {
      throw wrong(TLS, "is false, but " + CA_FILE + " is set; keep one");
    }
    return Tls.NEVER;
  }

  private static ChannelCredentials readTrust(String file) throws IOException {
    InputStream pem = new ByteArrayInputStream(Bytes.toBytes(readText(CA_FILE, file)));
    String problem = "must name a file of PEM certificates, which " + quote(file) + " is not";
    try {
      KeyStore store = KeyStore.getInstance(KeyStore.getDefaultType());
      store.load(null, null);
      for (Certificate each : CertificateFactory.getInstance("X.509").generateCertificates(pem)) {
        store.setCertificateEntry("ca" + store.size(), each);
      }
      if (store.size() == 0) {
        throw wrong(CA_FILE, problem);
      }
      TrustManagerFactory factory =
          TrustManagerFactory.getInstance(TrustManagerFactory.getDefaultAlgorithm());
      factory.init(store);
      return TlsChannelCredentials.newBuilder().trustManager(factory.getTrustManagers()).build();
    } catch (GeneralSecurityException e) {
      throw new DoNotRetryIOException(CA_FILE + " " + problem, e);
    }
  }

  /** Reads UTF-8, or the UTF-16 that a Windows shell writes, and drops a byte-order mark. */
  private static String readText(String setting, String file) throws IOException {
    ByteArrayOutputStream content = new ByteArrayOutputStream();
    try (InputStream in = new FileInputStream(file)) {
      byte[] chunk = new byte[8192];
      for (int n = in.read(chunk); n >= 0 && content.size() <= MAX_FILE_BYTES; n = in.read(chunk)) {
        content.write(chunk, 0, n);
      }
    } catch (IOException e) {
      // The name stays out of the message, as it may be a token in the wrong setting.
      String why = String.valueOf(e.getMessage()).replace(file, "").trim();
      throw wrong(setting, "names a file that cannot be read " + why);
    }
    if (content.size() > MAX_FILE_BYTES) {
      throw wrong(setting, "names a file of over 4 MiB");
    }
    byte[] bytes = content.toByteArray();
    boolean wide = bytes.length > 0 && (bytes[0] == (byte) 0xFE || bytes[0] == (byte) 0xFF);
    String text = new String(bytes, wide ? StandardCharsets.UTF_16 : StandardCharsets.UTF_8);
    return text.startsWith("\uFEFF") ? text.substring(1) : text;
  }

  private static String quote(String text) {
    return '"' + Bytes.toStringBinary(Bytes.toBytes(text)) + '"';
  }

  private static IOException wrong(String setting, String problem) {
    return new DoNotRetryIOException(setting + " " + problem);
  }
}

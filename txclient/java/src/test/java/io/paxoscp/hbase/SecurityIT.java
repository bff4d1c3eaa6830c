package io.paxoscp.hbase;

import static io.paxoscp.hbase.Rows.assertMentions;
import static io.paxoscp.hbase.Rows.put;
import static io.paxoscp.hbase.Rows.read;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.Paths;
import java.security.GeneralSecurityException;
import java.security.KeyStore;
import java.util.Base64;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.DoNotRetryIOException;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.Increment;
import org.apache.hadoop.hbase.security.AccessDeniedException;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** A cluster with TLS, and a teller who may read all tables but write only the bank's. */
class SecurityIT {
  private static final TableName BANK = TableName.valueOf("bank");
  private static final TableName RATES = TableName.valueOf("rates");

  @TempDir private static Path dir;
  private static TestCluster cluster;
  private static String token;

  @BeforeAll
  static void start() throws Exception {
    makeCertificate();
    cluster = TestCluster.start(1, "--api-cert", file("cert.pem"), "--api-key", file("key.pem"));
    cluster.run("put", "rates", "k", "f:q=1");
    cluster.run("put", "bank", "k", "f:q=1");
    String added = cluster.run("user", "add", "teller", "--read", "", "--write", "bank", "--json");
    Matcher field = Pattern.compile("\"token\": ?\"([^\"]+)\"").matcher(added);
    assertTrue(field.find());
    token = field.group(1);
  }

  private static void makeCertificate() throws IOException, GeneralSecurityException {
    String keytool = Paths.get(System.getProperty("java.home"), "bin", "keytool").toString();
    ProcessBuilder make =
        new ProcessBuilder(
            keytool, "-J-XX:TieredStopAtLevel=1", "-genkeypair", "-alias", "api", "-keyalg", "EC",
            "-dname", "CN=api", "-ext", "san=ip:127.0.0.1", "-storetype", "PKCS12",
            "-keystore", file("store"), "-storepass", "secret");
    assertEquals(0, TestCluster.await(make));
    KeyStore store = KeyStore.getInstance("PKCS12");
    try (InputStream in = Files.newInputStream(dir.resolve("store"))) {
      store.load(in, "secret".toCharArray());
    }
    writePem("cert.pem", "CERTIFICATE", store.getCertificate("api").getEncoded());
    writePem("key.pem", "PRIVATE KEY", store.getKey("api", "secret".toCharArray()).getEncoded());
  }

  private static void writePem(String name, String type, byte[] der) throws IOException {
    String body = Base64.getMimeEncoder().encodeToString(der);
    String pem = "-----BEGIN " + type + "-----\n" + body + "\n-----END " + type + "-----\n";
    Files.write(dir.resolve(name), pem.getBytes(UTF_8));
  }

  private static String file(String name) {
    return dir.resolve(name).toString();
  }

  @AfterAll
  static void stop() {
    if (cluster != null) {
      cluster.close();
    }
  }

  private static Configuration trusting(String token) {
    Configuration conf = cluster.configuration();
    conf.set("paxoscp.tls.ca.file", file("cert.pem"));
    conf.set("paxoscp.token", token);
    return conf;
  }

  private static <T extends IOException> T assertReadFails(Class<T> type, Configuration conf)
      throws IOException {
    try (PaxosConnection connection = Rows.connect(conf)) {
      return assertThrows(type, () -> read(connection.getTable(BANK), "r"));
    }
  }

  @Test
  void tokenFromWindowsFileWorksOverTls() throws IOException {
    Files.write(dir.resolve("token"), ("\uFEFF" + token + "\r\n").getBytes(UTF_8));
    Configuration conf = trusting("");
    conf.set("paxoscp.token.file", file("token"));
    try (PaxosConnection connection = Rows.connect(conf)) {
      connection.getTable(BANK).put(put("r", 5));
      assertEquals(5, read(connection.getTable(BANK), "r"));
    }
  }

  @Test
  void missingOrWrongTokenIsDenied() throws IOException {
    assertMentions("paxoscp.token", assertReadFails(AccessDeniedException.class, trusting("")));
    IOException denied = assertReadFails(AccessDeniedException.class, trusting(token + "x"));
    assertFalse(denied.toString().contains(token));
  }

  @Test
  void swallowedDenialStillFailsTheTransaction() throws IOException {
    try (PaxosConnection connection = Rows.connect(trusting(token))) {
      TransactionBody<Void> body =
          tx -> {
            tx.getTable(BANK).put(put("s", 1));
            tx.getTable(RATES).put(put("s", 1));
            assertThrows(AccessDeniedException.class, () -> read(tx.getTable(RATES), "s"));
            return null;
          };
      assertThrows(AccessDeniedException.class, () -> connection.transact(body));
      assertEquals(0, read(connection.getTable(BANK), "s"));
      assertThrows(AccessDeniedException.class, () -> connection.getAdmin().disableTable(RATES));
    }
  }

  @Test
  void incrementWhoseSumIsDeniedAddsNothing() throws IOException {
    String writer = cluster.run("user", "add", "writer", "--write", "bank").trim();
    Increment increment = new Increment("counter".getBytes(UTF_8)).addColumn(Rows.F, Rows.N, 1);
    try (PaxosConnection blind = Rows.connect(trusting(writer));
        PaxosConnection teller = Rows.connect(trusting(token))) {
      assertThrows(AccessDeniedException.class, () -> blind.getTable(BANK).increment(increment));
      blind.getTable(BANK).increment(increment.setReturnResults(false));
      assertEquals(1, read(teller.getTable(BANK), "counter"));
    }
  }

  @Test
  void certificateMustBeTrustedAndNameTheHost() throws IOException {
    Configuration untrusted = cluster.configuration();
    untrusted.set("paxoscp.tls", "true");
    assertMentions("paxoscp.tls", assertReadFails(DoNotRetryIOException.class, untrusted));

    Configuration misnamed = trusting(token);
    misnamed.set("paxoscp.endpoints", "localhost:" + cluster.apiPort(0));
    assertMentions("paxoscp.tls", assertReadFails(DoNotRetryIOException.class, misnamed));
  }
}

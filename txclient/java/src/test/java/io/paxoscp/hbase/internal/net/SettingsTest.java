package io.paxoscp.hbase.internal.net;

import static java.nio.charset.StandardCharsets.UTF_16LE;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import io.grpc.Metadata;
import java.io.IOException;
import java.nio.charset.Charset;
import java.nio.file.Files;
import java.nio.file.Path;
import org.apache.hadoop.conf.Configuration;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Settings only reads text and files, so nothing here is resolved or dialled. */
class SettingsTest {
  private static final String TOKEN = "s3cret";

  private final Configuration conf = new Configuration(false);
  @TempDir private Path dir;

  @BeforeEach
  void setEndpoint() {
    conf.set("paxoscp.endpoints", "127.0.0.1:7500");
  }

  private void assertRefused(String setting) {
    String message = assertThrows(IOException.class, () -> new Settings(conf)).getMessage();
    assertTrue(message.startsWith(setting + " "), message);
    assertFalse(message.contains(TOKEN), message);
  }

  @Test
  void endpointsMayHaveSpacesNewlinesAndBrackets() throws IOException {
    conf.set("paxoscp.endpoints", "\n  a.invalid:1 ,\r\n\t[::1]:2,127.0.0.1:65535,\n");
    assertEquals(
        "[a.invalid:1, [::1]:2, 127.0.0.1:65535]", new Settings(conf).endpoints().toString());
  }

  @Test
  void wrongEndpointsAreRefused() {
    for (String text : new String[] {"", ",", "a", "a:0", "a:65536", "::1:2", "[1]:2", "x://a:1"}) {
      conf.set("paxoscp.endpoints", text);
      assertRefused("paxoscp.endpoints");
    }
  }

  @Test
  void tlsIsOnBeyondLoopback() throws IOException {
    Settings settings = new Settings(conf);
    for (String near : new String[] {"127.0.0.2:1", "[::1]:1", "LOCALHOST:1"}) {
      assertFalse(settings.usesTls(Endpoint.parse(near)), near);
    }
    for (String far : new String[] {"192.0.2.1:1", "[2001:db8::1]:1", "127.0.0.1.invalid:1"}) {
      assertTrue(settings.usesTls(Endpoint.parse(far)), far);
    }
  }

  @Test
  void tokenIsNeverSentInClearBeyondLoopback() {
    conf.set("paxoscp.endpoints", "127.0.0.1:1,a.invalid:1");
    conf.set("paxoscp.token", TOKEN);
    conf.set("paxoscp.tls", "false");
    assertRefused("paxoscp.tls");
  }

  @Test
  void wrongTlsSettingsAreRefused() throws IOException {
    conf.set("paxoscp.tls", "yes");
    assertRefused("paxoscp.tls");
    conf.set("paxoscp.tls", "false");
    conf.set("paxoscp.tls.ca.file", file("no certificate", UTF_8));
    assertRefused("paxoscp.tls");
    conf.unset("paxoscp.tls");
    assertRefused("paxoscp.tls.ca.file");
    conf.set("paxoscp.tls.ca.file", file("", UTF_8));
    assertRefused("paxoscp.tls.ca.file");
  }

  @Test
  void tokenFileMayHaveMarkAndLineEnd() throws IOException {
    Metadata.Key<String> key = Metadata.Key.of("authorization", Metadata.ASCII_STRING_MARSHALLER);
    for (Charset charset : new Charset[] {UTF_8, UTF_16LE}) {
      conf.set("paxoscp.token.file", file("\uFEFF" + TOKEN + "\r\n", charset));
      assertEquals("Bearer " + TOKEN, new Settings(conf).headers().get(key));
    }
  }

  @Test
  void wrongTokensAreRefusedWithoutBeingShown() throws IOException {
    conf.set("paxoscp.token.file", file("", UTF_8));
    assertRefused("paxoscp.token.file");
    conf.set("paxoscp.token.file", file(TOKEN + "\n" + TOKEN, UTF_8));
    assertRefused("paxoscp.token.file");
    conf.set("paxoscp.token.file", dir.resolve(TOKEN).toString());
    assertRefused("paxoscp.token.file");
    conf.set("paxoscp.token", TOKEN);
    assertRefused("paxoscp.token");
    conf.unset("paxoscp.token.file");
    conf.set("paxoscp.token", "Bearer " + TOKEN);
    assertRefused("paxoscp.token");
  }

  private String file(String text, Charset charset) throws IOException {
    return Files.write(dir.resolve("file"), text.getBytes(charset)).toString();
  }
}

package io.paxoscp.hbase;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.DataInputStream;
import java.io.File;
import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.util.Collections;
import java.util.jar.JarEntry;
import java.util.jar.JarFile;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.BufferedMutator;
import org.apache.hadoop.hbase.util.VersionInfo;
import org.junit.jupiter.api.Test;

/** The jar fits beside any application, and is what the other tests run on. */
class JarIT {
  private static final int JAVA_8 = 52;

  @Test
  void holdsOnlyItsOwnNamesAndJava8Classes() throws Exception {
    File file =
        new File(PaxosConnection.class.getProtectionDomain().getCodeSource().getLocation().toURI());
    assertEquals("paxoscp-hbase.jar", file.getName());
    try (JarFile jar = new JarFile(file)) {
      for (JarEntry entry : Collections.list(jar.entries())) {
        String name = entry.getName();
        assertTrue(
            entry.isDirectory()
                || name.matches("(META-INF/services/)?io.paxoscp.hbase.*")
                || name.matches("META-INF/(MANIFEST|LICENSE|NOTICE|license/).*"),
            name);
        if (name.endsWith(".class")) {
          try (DataInputStream in = new DataInputStream(jar.getInputStream(entry))) {
            // The magic number and the minor version come first.
            assertTrue((in.readLong() & 0xFFFF) <= JAVA_8, name);
          }
        }
      }
    }
  }

  @Test
  void hasOnlyOneClientOfHBaseBesideIt() {
    assertEquals(System.getProperty("paxoscp.test.hbase.version"), VersionInfo.getVersion());
    assertThrows(ClassNotFoundException.class, () -> Class.forName("io.grpc.Status"));
    assertThrows(
        ClassNotFoundException.class, () -> Class.forName("com.google.protobuf.Protobuf"));
  }

  /** The compiler has seen only one client's interfaces, and no relocated signature. */
  @Test
  void implementsAllOfThisClientsInterfaces() throws Exception {
    TableName name = Rows.newName();
    try (PaxosConnection connection = Rows.connect(TestCluster.configuration(1));
        BufferedMutator mutator = connection.getBufferedMutator(name)) {
      Object[] parts = {
        connection,
        mutator,
        connection.getTable(name),
        connection.getTableBuilder(name, null),
        connection.getRegionLocator(name)
      };
      for (Object part : parts) {
        for (Method method : part.getClass().getMethods()) {
          assertEquals(0, method.getModifiers() & Modifier.ABSTRACT, method.toString());
          assertFalse(method.toString().contains("paxoscp.hbase.shaded"), method.toString());
        }
      }
    }
  }
}

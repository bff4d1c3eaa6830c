<?xml version="1.0" encoding="UTF-8"?>
<!-- One standalone instance. Standalone.java and scripts/hbase set the ${instance.*} properties. -->
<configuration xmlns:xi="http://www.w3.org/2001/XInclude">
  <property><name>hbase.tmp.dir</name><value>${instance.dir}/data</value></property>
  <property><name>hbase.zookeeper.property.clientPort</name><value>${instance.zookeeper.port}</value></property>
  <property><name>hbase.master.port</name><value>${instance.master.port}</value></property>
  <property><name>hbase.regionserver.port</name><value>${instance.regionserver.port}</value></property>
  <property><name>hbase.localcluster.assign.random.ports</name><value>false</value></property>

  <!-- Where it listens, and the name that it tells clients to dial. -->
  <property><name>hbase.master.ipc.address</name><value>${instance.bind}</value></property>
  <property><name>hbase.regionserver.ipc.address</name><value>${instance.bind}</value></property>
  <property><name>hbase.zookeeper.property.clientPortAddress</name><value>${instance.bind}</value></property>
  <property><name>hbase.zookeeper.quorum</name><value>${instance.zookeeper.host}</value></property>
  <property><name>hbase.master.hostname</name><value>${instance.host}</value></property>
  <property><name>hbase.unsafe.regionserver.hostname</name><value>${instance.host}</value></property>
  <property><name>hbase.master.info.port</name><value>-1</value></property>
  <property><name>hbase.regionserver.info.port</name><value>-1</value></property>

  <!-- A local disk in place of HDFS. -->
  <property><name>hbase.unsafe.stream.capability.enforce</name><value>false</value></property>
  <property><name>hbase.wal.provider</name><value>filesystem</value></property>

  <!-- Otherwise a weaker sync, such as a flush marker's, can acknowledge an FSYNC_WAL write. -->
  <property><name>hbase.wal.hsync</name><value>true</value></property>

  <!-- A quick start. -->
  <property><name>hbase.master.wait.on.regionservers.mintostart</name><value>${instance.regionservers}</value></property>
  <property><name>hbase.master.wait.on.regionservers.maxtostart</name><value>${instance.regionservers}</value></property>
  <property><name>hbase.regionserver.msginterval</name><value>100</value></property>
  <property><name>hbase.server.thread.wakefrequency</name><value>100</value></property>
  <property><name>hbase.procedure.remote.dispatcher.delay.msec</name><value>10</value></property>

  <!-- A small machine. -->
  <property><name>hbase.netty.worker.count</name><value>2</value></property>
  <property><name>hbase.master.procedure.threads</name><value>5</value></property>
  <property><name>hbase.regionserver.handler.count</name><value>8</value></property>
  <property><name>hbase.ipc.server.max.callqueue.length</name><value>512</value></property>

  <!-- Each family would reserve 2 MB of heap, and tests make hundreds. -->
  <property><name>hbase.hregion.memstore.mslab.enabled</name><value>false</value></property>

  <!-- HBase aborts after a pause that outlasts its ZooKeeper session. -->
  <property><name>zookeeper.session.timeout.localHBaseCluster</name><value>120000</value></property>
  <property><name>hbase.zookeeper.property.maxSessionTimeout</name><value>120000</value></property>

  <!-- The instance's own settings, if its folder has this file. -->
  <xi:include href="settings.xml"><xi:fallback/></xi:include>
</configuration>

/** HBase's Admin, over the service's records of tables. */
package io.paxoscp.hbase.internal.admin;

/**
 * HBase 2's client interfaces over paxoscp, with transactions across tables.
 *
 * <p>Start at {@link io.paxoscp.hbase.PaxosConnection}. The packages below this one are not for
 * applications, and may change in any release.
 */
package io.paxoscp.hbase;

/** Reaches the sites: settings, channels, health, and calls that fail over. */
package io.paxoscp.hbase.internal.net;

/**
 * HBase's rules for a table's calls, over a {@link io.paxoscp.hbase.internal.Scope}.
 *
 * <p>{@code PaxosTable} turns each call into an {@code Action}. A {@code Run} does one or more
 * actions in one transaction, and a {@code BatchCall} divides a list of them among runs. Scans go
 * through {@code PaxosScanner}. Gets and scans alike pass each row through a {@code Sieve}, which
 * does what a region server does with filters.
 */
package io.paxoscp.hbase.internal.table;

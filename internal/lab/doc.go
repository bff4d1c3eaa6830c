// Package lab groups what shows and measures the system rather than runs it: the demo, the
// benchmarks, a whole cluster in one process, a local HBase, and a store that is slow on
// purpose. Some of it ships in the binary, for "paxoscp demo" and "paxoscp paper", so it
// uses no test machinery. Neither the product nor the operator's tools depend on it.
// This package itself is empty.
package lab

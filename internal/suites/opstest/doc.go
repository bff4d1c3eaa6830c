// Package opstest holds the end-to-end tests of operating a cluster: changing
// its sites, collecting garbage, catching up by snapshot and rotating keys.
//
// A scenario runs in virtual time on a simulated network and, where
// PAXOSCP_TEST_HBASE names an instance, once more on HBase over UDP. The commands
// run as real processes. PAXOSCP_LONG=1 adds the measurements that
// docs/operations.md reports.
package opstest

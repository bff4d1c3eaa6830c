// Package ops groups the operator's tools: status, verification and changes of sites
// (admin), backups and bulk copies, the monitor, the statements of "paxoscp txn", and
// what a service needs to run as a daemon. They use a cluster as any client does, and the
// commands in cmd/paxoscp are thin over them. They ship in the binary, but the product
// does not depend on them. This package itself is empty.
package ops

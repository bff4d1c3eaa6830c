// Package txservice is the paper's Transaction Service: one site's acceptor,
// its copy of each group's log and data, and the long-term leader.
//
// A service keeps nothing that matters outside its [store.Store]. It may be
// killed at any time, and several may share one site's HBase. Run one with
// "paxoscp serve", or embed one with [Start] and give it to a client with
// txclient.WithLocalService.
//
// It sends no promise or vote before that is synced to the store, reports a commit
// only from the decided log, and stops for good if it finds the store damaged.
// docs/service.md shows its parts.
package txservice

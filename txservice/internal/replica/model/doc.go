// Package model tests package replica in a world of real replicas and real
// acceptors, with no clock, socket or store. It has only tests.
//
// The search tries every run of a small cluster. The simulator tries seeded runs of
// larger ones, on one goroutine, so that a seed replays exactly.
//
// Neither trusts what a replica says. Both show each vote to a ledger, which works
// out for itself what is chosen, and demands that:
//
//   - at most one value is chosen at a position, and no later ballot gets a vote
//     for another;
//   - a replica's decided prefix is a prefix of the chosen log, so all logs agree;
//   - no transaction of that log follows a write that it did not see, or itself.
//
// The replica's own invariants are checked after every step too.
package model

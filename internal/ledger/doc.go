// Package ledger holds the rules of locks and claims. It is pure: no sockets, clocks,
// goroutines or randomness.
//
// A group's [Ledger] follows from its log. Each of its rows is one of:
//
//	an open part  the group's yes to a transaction across groups, which locks what that
//	              read and what it is to write;
//	a proof       what is left of a committed part, for those who finish the others;
//	a claim       a transaction's place in the queue for what it touches.
//
// Invariants, which [Ledger.Admit] keeps for every proposer:
//
//   - Nothing enters the log that an open part excludes. So what that part read is
//     unchanged, and what it writes is unread, until its resolve.
//   - A resolve acts only on an open part, and so acts once.
//   - The result of an increment follows from the prefix before its transaction.
//   - A claim only delays. Dropping one at any time breaks nothing.
//
// The ledger is stored beside the data, versioned by position. Holding back the horizon
// would save that, but after snapshots no site need have the log that it came from.
package ledger

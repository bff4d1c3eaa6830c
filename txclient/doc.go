// Package txclient runs serializable transactions on a paxoscp cluster.
//
// A group holds rows, and a row holds attributes. Keys, attribute names and values
// are arbitrary bytes. A [Tx] works in one group, and an [Across] in several.
//
// Open a [Client] once and share it. [Client.Update] runs a function as a
// transaction and repeats it after a conflict, and [Client.View] runs one that
// only reads. [Client.Begin] leaves the commit and any retry to the caller.
// [Client.Watch] follows the changes to a range of rows.
//
// Transactions are strictly serializable: each sees every commit that ended
// before it began, at any site. [LocalRead] trades that for a read with no
// traffic between sites.
//
// A commit ends in one of three ways. A nil error means committed.
// [ErrUnknownOutcome] means that the context ended first, and [Client.Outcome]
// settles it. Any other error means that the transaction can never commit.
package txclient

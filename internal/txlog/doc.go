// Package txlog defines a group's log: transactions, the entries that hold them,
// and the rules that keep the log serializable. It is pure: no sockets, clocks,
// goroutines or randomness.
//
// A transaction ([Tx]) reads the group at one position and buffers its writes. It
// may commit at a later position if nothing in between wrote what it read. The order
// of the log is then a serial order. A [Validator] makes that check, an [Entry]
// holds the transactions of one position, and a [Chain] sums up a prefix of the log.
//
// Invariants:
//
//   - An entry holds a transaction only if its proposer checked it against every
//     entry since it began, and against those before it in the same entry.
//   - An entry names the prefix that was checked by its digest. Where the log turned
//     out otherwise the entry is void, at every site alike, and has no effect.
//   - A transaction's [Fate] depends on the log alone, and the first entry that
//     settles it is final. So it commits at most once, however often it is proposed.
//   - An entry states all that it writes: the result of an increment, the writes of a
//     resolved [Part], and its [Posting] in the ledger. So applying it reads nothing.
//     Package ledger has the rules by which a proposer works those out.
//   - A change of sites takes effect one [Window] after its entry, so a prefix tells
//     who votes on every position that can be open.
package txlog

// Position is a place in a group's log. The first entry is at 1.
type Position uint64

// Group names a transaction group.
type Group string

// System is the group that records the sites and the other groups.
const System Group = ""

// Window is how many positions may be open at once, and how long a change of
// sites takes to apply. It is a constant of the stored format.
const Window = 64

// MaxPosition is the highest position that a store can hold.
const MaxPosition Position = 1<<62 - 1

// Package txlog defines a group's log: transactions, the entries that hold
// them, and the rules that keep the log serializable. It is pure: no sockets,
// clocks, goroutines or randomness.
//
// One invariant carries the paper's (L3). An entry holds a transaction only if
// its proposer checked it against every entry since the transaction began and saw nothing
// that settles it (see [Validator]). The entry names the prefix that was checked by
// its digest, and is void wherever the log turned out otherwise (see [Chain]).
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

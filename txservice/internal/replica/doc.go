// Package replica is the default protocol as a step function: how one service
// learns a group's log, leads the group, campaigns for the lead and hands it on.
//
// A leader holds a majority's promise for all later positions, so each entry
// costs one round of votes. It validates transactions against entries that it has
// only proposed, and so keeps many positions in flight. Any other service learns
// the log by listening: a proposal is chosen once its leader says so.
//
// A [Replica] has no clock, lock, socket or randomness. Its caller passes each
// [Event] to [Replica.Step], with the time, and does what the [Ready] says. The
// same events give the same results, which lets tests search every order of them.
//
// These hold after each step:
//
//   - The applied prefix lies within the decided one, whose end is the tip. Neither
//     has a gap, and neither ever shrinks or changes.
//   - Every entry that is decided and not applied is in memory.
//   - A term begins only with a majority's promises for its ballot, at or above
//     the highest floor among them, and first proposes whatever they force.
//   - A term proposes at most one value at a position, only under the membership
//     that promised, and ends once any other value is decided.
//
// Time, and all that is known of other leaders, only decide who tries next. If
// they are wrong, a commit takes longer, and that is all. A lease would save the
// round that confirms a read, but safety would then rest on clocks.
package replica

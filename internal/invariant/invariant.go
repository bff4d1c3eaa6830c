// Package invariant lets a simulation check the product's state from within, at
// almost no cost to other runs.
//
// The code states what must always hold with [Check], behind [Enabled] where that is
// costly to work out. Only tests call [Enable], so a check never stops a real service.
package invariant

import (
	"fmt"
	"sync/atomic"
)

var enabled atomic.Bool

// Enable turns the checks on for the rest of the process.
func Enable() { enabled.Store(true) }

// Enabled reports whether it is worth working out what to pass to [Check].
func Enabled() bool { return enabled.Load() }

// Check panics if checks are on and the rule does not hold.
func Check(holds bool, rule string) {
	if !holds && Enabled() {
		panic(fmt.Sprintf("invariant broken: %s", rule))
	}
}

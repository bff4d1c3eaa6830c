package history

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Verdict is the checker's decision.
type Verdict uint8

// The verdicts. Only Valid is a pass.
const (
	// Undecided means that the budget ran out or the history is malformed.
	Undecided Verdict = iota
	Valid
	Violation
)

// Result is a verdict with its evidence.
type Result struct {
	Verdict Verdict
	// Group, Reason and Involved explain any verdict but Valid. Groups that transactions
	// span are judged together, and Group lists them with commas.
	Group    string
	Reason   string
	Involved []Txn
	// FullSearches counts the sets of groups for which positions led to no valid order.
	FullSearches int
}

// Err returns nil for a valid history, and the report for any other.
func (r Result) Err() error {
	if r.Verdict == Valid {
		return nil
	}
	return fmt.Errorf("%v", r)
}

// Check judges a history with a budget that grows with its size.
func Check(txns []Txn) Result {
	return CheckWithin(txns, 50_000_000+2_000*len(txns))
}

// CheckWithin is like [Check] with a budget of steps for each search. Steps,
// unlike time, give the same verdict on every machine.
func CheckWithin(txns []Txn, steps int) Result {
	groups := byJoinedGroups(txns)
	worst, fullSearches := Result{Verdict: Valid}, 0
	for _, name := range slices.Sorted(maps.Keys(groups)) {
		result := checkJoined(groups[name], steps)
		fullSearches += result.FullSearches
		if result.Verdict == Violation || result.Verdict == Undecided && worst.Verdict == Valid {
			worst, worst.Group = result, name
		}
		if worst.Verdict == Violation {
			break
		}
	}
	worst.FullSearches = fullSearches
	return worst
}

// byJoinedGroups splits a history into parts that have no group in common. If each has a
// valid order so has the whole, as with the objects of a linearizable system.
func byJoinedGroups(txns []Txn) map[string][]*Txn {
	joined := map[string][]string{}
	homes := make([]string, len(txns))
	for i := range txns {
		names := txns[i].groups()
		if len(names) == 0 {
			names = []string{txns[i].Group}
		}
		homes[i] = names[0]
		if !slices.ContainsFunc(names, func(name string) bool { return !slices.Contains(joined[homes[i]], name) }) {
			continue
		}
		for _, name := range slices.Clone(names) {
			names = append(names, joined[name]...)
		}
		slices.Sort(names)
		names = slices.Compact(names)
		for _, name := range names {
			joined[name] = names
		}
	}
	titles := map[string]string{}
	for name, names := range joined {
		titles[name] = strings.Join(names, ", ")
	}
	parts := map[string][]*Txn{}
	for i, home := range homes {
		parts[titles[home]] = append(parts[titles[home]], &txns[i])
	}
	return parts
}

func checkJoined(txns []*Txn, steps int) Result {
	if result, found := checkRecords(txns); found {
		return result
	}
	p, result := compile(txns)
	if p == nil {
		return result
	}
	hinted := p.search(p.hintSpans(), steps/4)
	if hinted.verdict == Valid && replays(txns, p.txnsAt(hinted.order)) {
		return Result{Verdict: Valid}
	}
	result = p.decide(txns, hinted.stuck, steps)
	result.FullSearches = 1
	return result
}

// decide judges p without positions. Suspects only say which part to try first.
func (p *problem) decide(txns []*Txn, suspects []nodeID, steps int) Result {
	const noOrder = "no order of these transactions agrees with both their reads and their times"
	if core := p.minimize(suspects, steps/4); core != nil {
		return finding(Violation, noOrder, p.txnsAt(core)...)
	}
	full := p.search(p.timeSpans(), steps)
	if full.verdict == Valid {
		if !replays(txns, p.txnsAt(full.order)) {
			return finding(Undecided, "the order that was found does not replay, which is a fault of the checker")
		}
		return Result{Verdict: Valid}
	}
	if core := p.minimize(full.stuck, steps); core != nil {
		return finding(Violation, noOrder, p.txnsAt(core)...)
	}
	if full.verdict == Violation {
		return finding(Violation, "no order of the history is valid; the longest attempt stops at these transactions", p.txnsAt(full.stuck)...)
	}
	return finding(Undecided, fmt.Sprintf("the search used up its %d steps near these transactions; raise the budget or settle unknown outcomes", steps), p.txnsAt(full.stuck)...)
}

// checkRecords finds what is wrong with a transaction's record taken alone.
func checkRecords(txns []*Txn) (Result, bool) {
	for _, t := range txns {
		answer, consistent := t.definiteAnswer()
		switch {
		case !consistent:
			return finding(Violation, "a transaction was given two different outcomes", t), true
		case answer.Outcome > Refused || slices.ContainsFunc(t.Ops, func(op Op) bool { return op.Kind > KindDrop }):
			return finding(Undecided, "a record has an undefined outcome or kind of operation", t), true
		case answer.Outcome.judged() && answer.At < t.Call:
			return finding(Undecided, "a record ends before its call; take all times from one clock", t), true
		}
	}
	return Result{}, false
}

func finding(verdict Verdict, reason string, involved ...*Txn) Result {
	result := Result{Verdict: verdict, Reason: reason}
	for _, t := range involved {
		result.Involved = append(result.Involved, *t)
	}
	return result
}

package history

import (
	"cmp"
	"slices"
)

const (
	// maxRemembered bounds the memory of a search, which goes on more slowly beyond it.
	maxRemembered = 2_000_000
	// forkCost is the price in steps of remembering a state.
	forkCost    = 16
	maxSuspects = 8
)

type searchResult struct {
	verdict Verdict
	// order is set for a valid problem.
	order []nodeID
	// stuck holds the nodes at which the longest prefix ended.
	stuck []nodeID
	steps int // used
}

// optionalStack is a stack of the optional nodes in a prefix.
type optionalStack struct {
	id    nodeID
	below *optionalStack
}

// fork is a prefix with several ways to go on.
type fork struct {
	length    int
	hash      fingerprint
	optionals *optionalStack
	moves     []nodeID
	// optionalListed is set once moves has come to the optional nodes, which are tried last.
	optionalListed bool
}

// searcher is a depth-first search with memory, as in Wing and Gong's and
// Lowe's tests of linearizability. A general tool such as porcupine does not
// fit: it has no place for a client's own order or for transactions that may
// be left out, and it cannot skip the orders of transactions that commute.
type searcher struct {
	*state
	steps     int // left
	optionals *optionalStack
	visited   map[fingerprint][]*optionalStack
	visits    int
	deepest   int
	stuck     []nodeID
}

// search looks for a valid order that also keeps to spans.
func (p *problem) search(spans []span, steps int) searchResult {
	s := &searcher{state: newState(p, spans), steps: steps, visited: map[fingerprint][]*optionalStack{}, deepest: -1}
	verdict := s.run()
	return searchResult{verdict: verdict, order: s.order, stuck: s.stuck, steps: steps - s.steps}
}

func (s *searcher) run() Verdict {
	var forks []fork
	for {
		moves := s.advance()
		switch {
		case s.first(requiredByEnd, nobody) == nobody:
			return Valid
		case s.steps < 0:
			return Undecided
		case len(moves) == 0 && s.requiredPlaced > s.deepest:
			s.noteStuck()
		}
		if s.firstVisit() {
			forks = append(forks, fork{length: len(s.order), hash: s.hash, optionals: s.optionals, moves: moves})
		}
		for len(forks) > 0 && !s.takeNext(&forks[len(forks)-1]) {
			forks = forks[:len(forks)-1]
		}
		if len(forks) == 0 {
			return Violation
		}
	}
}

// advance places nodes for as long as some are safe to place. It returns the other
// required nodes that may come next, the most urgent first.
func (s *searcher) advance() (moves []nodeID) {
	for progress := true; progress && s.steps >= 0; {
		progress, moves = false, moves[:0]
		for at, id := s.after(requiredByStart); s.hasStarted(id); at, id = s.after(at) {
			s.steps--
			if !s.canComeNext(id) {
				continue
			}
			if s.safeToPlaceNow(id) {
				s.steps -= len(s.nodes[id].reads)/8 + len(s.nodes[id].writes) + len(s.nodes[id].counts)
				s.place(id)
				progress = true
				if s.entries[at].prev != requiredByStart {
					break // Nodes that were passed over may come next now, and they are more urgent.
				}
			} else if s.starvedReader(id) == nobody {
				moves = append(moves, id)
			}
		}
	}
	slices.SortStableFunc(moves, func(a, b nodeID) int { return cmp.Compare(s.spans[a].end, s.spans[b].end) })
	return moves
}

// hasStarted reports whether id is a node whose span has begun.
func (s *searcher) hasStarted(id nodeID) bool {
	return id != nobody && s.spans[id].start <= s.spans[s.first(requiredByEnd, nobody)].end
}

// takeNext goes back to f and makes its next move, if it has one.
func (s *searcher) takeNext(f *fork) bool {
	s.rewind(f.length, f.hash)
	s.optionals = f.optionals
	if len(f.moves) == 0 && !f.optionalListed {
		f.optionalListed = true
		for at, id := s.after(optionalByStart); s.hasStarted(id); at, id = s.after(at) {
			s.steps--
			if s.canComeNext(id) && s.providesWantedValue(id) && s.starvedReader(id) == nobody {
				f.moves = append(f.moves, id)
			}
		}
	}
	if len(f.moves) == 0 {
		return false
	}
	id := f.moves[0]
	f.moves = f.moves[1:]
	s.place(id)
	if !s.nodes[id].required {
		s.optionals = &optionalStack{id, s.optionals}
	}
	return true
}

// firstVisit remembers the state, unless the search has been in one that is
// alike but had used no other optional nodes, and so had all the same ways on.
func (s *searcher) firstVisit() bool {
	s.steps -= forkCost
	earlier := s.visited[s.hash]
	for _, p := range earlier {
		for s.steps--; p != nil && p != s.optionals && s.placed[p.id]; p = p.below {
			s.steps--
		}
		if p == nil || p == s.optionals {
			return false
		}
	}
	s.visits++
	if s.visits <= maxRemembered {
		s.visited[s.hash] = append(earlier, s.optionals)
	}
	return true
}

func (s *searcher) noteStuck() {
	s.deepest, s.stuck = s.requiredPlaced, s.stuck[:0]
	note := func(id nodeID) {
		if id != nobody && len(s.stuck) < maxSuspects && !slices.Contains(s.stuck, id) {
			s.stuck = append(s.stuck, id)
		}
	}
	// Follow the most urgent node to those that hold it up.
	note(s.first(requiredByEnd, nobody))
	note(s.first(requiredByTime, nobody))
	for i := 0; i < len(s.stuck); i++ {
		id := s.stuck[i]
		note(s.starvedReader(id))
		for _, fact := range s.nodes[id].reads {
			if s.current[s.cellOf[fact]] != fact && s.mayPrecede(s.factWritersByStart(fact), id) {
				note(s.first(s.factWritersByStart(fact), id))
			}
		}
	}
}

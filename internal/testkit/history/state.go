package history

import (
	"math/rand/v2"
	"slices"
)

// fingerprint stands for a set of nodes and facts. At 128 bits, a collision in
// a search is less likely than a fault of the hardware.
type fingerprint [2]uint64

func (f *fingerprint) toggle(g fingerprint) { f[0], f[1] = f[0]^g[0], f[1]^g[1] }

// The lists that every state has. All hold only nodes that are not yet placed.
const (
	requiredByStart listID = iota
	optionalByStart
	requiredByEnd
	requiredByTime // by the end of the real span, which hints do not replace
	fixedLists
)

// state is a prefix of an order, with the data that it leaves.
type state struct {
	*problem
	lists
	spans   []span
	current []factID // by cell
	amounts []amount // by cell, for counters
	order   []nodeID
	placed  []bool
	// overwritten and recounted let the last node be taken back.
	overwritten []factID
	recounted   []amount
	// hash covers the required nodes placed, the counters, and the current facts that
	// someone has yet to read.
	hash                   fingerprint
	nodeHashes, factHashes []fingerprint
	requiredPlaced         int
}

func (s *state) readersByStart(f factID) listID       { return fixedLists + 3*listID(f) }
func (s *state) requiredReadersByEnd(f factID) listID { return s.readersByStart(f) + 1 }
func (s *state) factWritersByStart(f factID) listID   { return s.readersByStart(f) + 2 }
func (s *state) cellWritersByStart(c cellID) listID {
	return fixedLists + listID(3*len(s.cellOf)) + 3*listID(c)
}
func (s *state) counterUsersByStart(c cellID) listID { return s.cellWritersByStart(c) + 1 }

// orderedUsersByStart leaves out the users of a counter that only add to it blindly.
func (s *state) orderedUsersByStart(c cellID) listID { return s.cellWritersByStart(c) + 2 }
func (s *state) sessionBySeen(id sessionID) listID {
	return s.cellWritersByStart(cellID(s.cellCount)) + listID(id)
}

func newState(p *problem, spans []span) *state {
	s := &state{problem: p, spans: spans, placed: make([]bool, len(p.nodes)), amounts: make([]amount, p.cellCount)}
	s.fillLists()
	random := rand.NewPCG(1, 2)
	hashes := make([]fingerprint, len(p.nodes)+len(p.cellOf))
	for i := range hashes {
		hashes[i] = fingerprint{random.Uint64(), random.Uint64()}
	}
	s.nodeHashes, s.factHashes = hashes[:len(p.nodes)], hashes[len(p.nodes):]
	for c := range cellID(p.cellCount) {
		s.current = append(s.current, absent(c))
		s.toggleIfWanted(absent(c))
	}
	return s
}

func (s *state) fillLists() {
	room := make([]int, len(s.nodes))
	for i := range s.nodes {
		n := &s.nodes[i]
		room[i] = 3 + len(n.binds) + 2*(len(n.reads)+len(n.writes)+len(n.counts))
	}
	s.lists = newLists(int(s.sessionBySeen(sessionID(s.sessions))), room)
	for _, id := range s.sortedBy(func(id nodeID) moment { return s.spans[id].start }) {
		n := &s.nodes[id]
		switch {
		case n.useless:
			continue
		case n.required:
			s.push(requiredByStart, id)
		default:
			s.push(optionalByStart, id)
		}
		for _, fact := range n.reads {
			s.push(s.readersByStart(fact), id)
		}
		for _, w := range n.writes {
			s.push(s.factWritersByStart(w.fact), id)
			s.push(s.cellWritersByStart(s.cellOf[w.fact]), id)
		}
		for _, k := range n.counts {
			s.push(s.counterUsersByStart(k.cell), id)
			if k.use != adding {
				s.push(s.orderedUsersByStart(k.cell), id)
			}
		}
	}
	required := func(key func(nodeID) moment) []nodeID {
		return slices.DeleteFunc(s.sortedBy(key), func(id nodeID) bool { return !s.nodes[id].required })
	}
	for _, id := range required(func(id nodeID) moment { return s.spans[id].end }) {
		s.push(requiredByEnd, id)
		for _, fact := range s.nodes[id].reads {
			s.push(s.requiredReadersByEnd(fact), id)
		}
	}
	for _, id := range required(func(id nodeID) moment { return s.nodes[id].span.end }) {
		s.push(requiredByTime, id)
	}
	for _, id := range required(func(id nodeID) moment { return s.nodes[id].seen }) {
		for _, session := range s.nodes[id].binds {
			s.push(s.sessionBySeen(session), id)
		}
	}
}

func (s *state) wanted(f factID) bool { return s.first(s.readersByStart(f), nobody) != nobody }

func (s *state) toggleIfWanted(f factID) {
	if s.wanted(f) {
		s.hash.toggle(s.factHashes[f])
	}
}

// place appends a node whose reads are all current.
func (s *state) place(id nodeID) {
	n := &s.nodes[id]
	s.remove(id)
	s.placed[id], s.order = true, append(s.order, id)
	if n.required {
		s.requiredPlaced++
		s.hash.toggle(s.nodeHashes[id])
	}
	for _, fact := range n.reads {
		if !s.wanted(fact) {
			s.hash.toggle(s.factHashes[fact])
		}
	}
	for _, w := range n.writes {
		at := &s.current[s.cellOf[w.fact]]
		s.overwritten = append(s.overwritten, *at)
		s.toggleIfWanted(*at)
		s.toggleIfWanted(w.fact)
		*at = w.fact
	}
	s.recount(n)
}

// rewind goes back to the prefix of that length, which had that hash.
func (s *state) rewind(length int, hash fingerprint) {
	for _, id := range slices.Backward(s.order[length:]) {
		keep := len(s.overwritten) - len(s.nodes[id].writes)
		for _, fact := range s.overwritten[keep:] {
			s.current[s.cellOf[fact]] = fact
		}
		s.overwritten, s.placed[id] = s.overwritten[:keep], false
		s.uncount(&s.nodes[id])
		s.restore(id)
		if s.nodes[id].required {
			s.requiredPlaced--
		}
	}
	s.order, s.hash = s.order[:length], hash
}

// canComeNext reports whether real time and the current data let the node come next.
func (s *state) canComeNext(id nodeID) bool {
	n := &s.nodes[id]
	for _, fact := range n.reads {
		if s.current[s.cellOf[fact]] != fact {
			return false
		}
	}
	for _, session := range n.follows {
		if first := s.first(s.sessionBySeen(session), nobody); first != nobody && s.nodes[first].seen < moment(n.txn.Call) {
			return false
		}
	}
	return s.countersAllow(n) && n.span.start <= s.nodes[s.first(requiredByTime, nobody)].span.end
}

// mayPrecede reports whether some other node of a list sorted by start may come before id.
func (s *state) mayPrecede(list listID, id nodeID) bool {
	other := s.first(list, id)
	return other != nobody && s.spans[other].start <= s.spans[id].end
}

// starvedReader returns a node that could never be placed if id came next, because id
// would replace a value that it needs and that nobody restores in time.
func (s *state) starvedReader(id nodeID) nodeID {
	for _, w := range s.nodes[id].writes {
		if old := s.current[s.cellOf[w.fact]]; old != w.fact {
			if reader := s.first(s.requiredReadersByEnd(old), id); reader != nobody && !s.mayPrecede(s.factWritersByStart(old), reader) {
				return reader
			}
		}
	}
	return nobody
}

// safeToPlaceNow reports whether moving a required node that can come next to the front of any
// valid rest of the order leaves it valid. Then no other choice needs trying.
func (s *state) safeToPlaceNow(id nodeID) bool {
	for _, w := range s.nodes[id].writes {
		c := s.cellOf[w.fact]
		old := s.current[c]
		if old != w.fact && s.mayPrecede(s.readersByStart(old), id) {
			return false // A node that it passes might miss the old value.
		}
		passed := s.cellWritersByStart(c)
		if w.afterRead {
			passed = s.factWritersByStart(old) // The last writer passed would have to restore what it read.
		}
		if s.first(s.readersByStart(w.fact), id) != nobody && s.mayPrecede(passed, id) {
			return false // A node that it passes might replace the new value.
		}
	}
	return s.commutesOnCounters(id)
}

// providesWantedValue reports whether the node may provide a value that someone has yet to read.
func (s *state) providesWantedValue(id nodeID) bool {
	return s.nodes[id].changesCounter() || slices.ContainsFunc(s.nodes[id].writes, func(w write) bool {
		return s.current[s.cellOf[w.fact]] != w.fact && s.first(s.readersByStart(w.fact), id) != nobody
	})
}

package history

import (
	"cmp"
	"slices"
)

// maxPart bounds the parts of a history that are searched for a small proof.
const maxPart = 8192

// minimizer finds a few nodes that have no valid order by themselves. It drops
// every read that a node outside the part might explain, and every counter that one
// changes, so a valid history has only valid parts, and an invalid part proves the whole invalid.
type minimizer struct {
	*problem
	writers [][]nodeID // by cell, counters too, in the order of their calls
	steps   int        // left
}

// minimize returns an invalid part near the suspects, or nil if it finds none.
func (p *problem) minimize(suspects []nodeID, steps int) []nodeID {
	if len(suspects) == 0 {
		return nil
	}
	z := &minimizer{problem: p, writers: make([][]nodeID, p.cellCount), steps: steps}
	for i := range p.nodes {
		p.eachAccess(&p.nodes[i], func(c cellID, u use) {
			if u != reading {
				z.writers[c] = append(z.writers[c], nodeID(i))
			}
		})
	}
	for reach := 1; z.steps > 0; reach *= 4 {
		part := z.around(suspects, reach)
		if len(part) > maxPart {
			break
		}
		if z.invalid(part, z.steps/4) {
			return nearestFirst(z.withSources(z.shrink(part)), suspects[0])
		}
		if len(part) == len(p.nodes) {
			break
		}
	}
	return nil
}

// withSources adds the last writer of each stale value. The proof does not need it, but a report is clearer with it.
func (z *minimizer) withSources(part []nodeID) []nodeID {
	writers, supplied := map[cellID][]nodeID{}, map[factID]bool{}
	for _, id := range part {
		for _, w := range z.nodes[id].writes {
			writers[z.cellOf[w.fact]], supplied[w.fact] = append(writers[z.cellOf[w.fact]], id), true
		}
	}
	all := slices.Clone(part)
	for _, id := range part {
		for _, fact := range z.nodes[id].reads {
			at, _ := slices.BinarySearch(z.factWriters[fact], id)
			if at > 0 && int(fact) >= z.cellCount && !supplied[fact] && !z.explainedOutside(part, id, fact, writers[z.cellOf[fact]]) {
				all = append(all, z.factWriters[fact][at-1])
			}
		}
	}
	slices.Sort(all)
	return slices.Compact(all)
}

// nearestFirst reorders a part that is too long to show, so that a report shows what matters.
func nearestFirst(part []nodeID, suspect nodeID) []nodeID {
	if len(part) > mostShown {
		distance := func(id nodeID) nodeID { return max(id-suspect, suspect-id) }
		slices.SortStableFunc(part, func(a, b nodeID) int { return cmp.Compare(distance(a), distance(b)) })
		slices.Sort(part[:mostShown])
	}
	return part
}

// around returns the suspects and their neighbours in time, on their cells and on the values that they read.
func (z *minimizer) around(suspects []nodeID, reach int) []nodeID {
	var part []nodeID
	for _, id := range suspects {
		near := func(ids []nodeID) {
			at, _ := slices.BinarySearch(ids, id)
			part = append(part, ids[max(0, at-reach):min(len(ids), at+reach+1)]...)
		}
		for other := max(0, int(id)-reach); other <= min(len(z.nodes)-1, int(id)+reach); other++ {
			part = append(part, nodeID(other))
		}
		for _, fact := range z.nodes[id].reads {
			near(z.writers[z.cellOf[fact]])
			near(z.factWriters[fact])
			for _, other := range z.factWriters[fact] {
				if other < id && z.nodes[other].knownAt == forever {
					part = append(part, other)
				}
			}
		}
		for _, w := range z.nodes[id].writes {
			near(z.writers[z.cellOf[w.fact]])
		}
		for _, k := range z.nodes[id].counts {
			near(z.writers[k.cell])
		}
	}
	slices.Sort(part)
	return slices.Compact(part)
}

// shrink removes ever smaller runs of nodes while the part stays invalid.
func (z *minimizer) shrink(part []nodeID) []nodeID {
	for run := (len(part) + 1) / 2; z.steps > 0; run = (run + 1) / 2 {
		before := len(part)
		for at := 0; at < len(part) && z.steps > 0; {
			if rest := slices.Concat(part[:at], part[min(len(part), at+run):]); z.invalid(rest, z.steps/32) {
				part = rest
			} else {
				at += run
			}
		}
		if run == 1 && len(part) == before {
			break
		}
	}
	return part
}

func (z *minimizer) invalid(part []nodeID, steps int) bool {
	sub := z.project(part)
	if reader, _ := sub.prepare(); reader >= 0 {
		return true
	}
	result := sub.search(sub.timeSpans(), steps)
	z.steps -= result.steps + 1
	return result.verdict == Violation
}

// project returns the problem of a sorted part, numbered afresh.
func (z *minimizer) project(part []nodeID) *problem {
	sub := &problem{}
	cells, facts, sessions := map[cellID]cellID{}, map[factID]factID{}, numbering[sessionID]{}
	writers := map[cellID][]nodeID{}
	number := func(c cellID) {
		if _, ok := cells[c]; !ok {
			cells[c] = cellID(len(cells))
			facts[absent(c)], sub.cellOf = absent(cells[c]), append(sub.cellOf, cells[c])
		}
	}
	for _, id := range part {
		for _, fact := range z.nodes[id].reads {
			number(z.cellOf[fact])
		}
		for _, w := range z.nodes[id].writes {
			number(z.cellOf[w.fact])
			writers[z.cellOf[w.fact]] = append(writers[z.cellOf[w.fact]], id)
		}
		for _, k := range z.nodes[id].counts {
			number(k.cell)
			if k.use != reading {
				writers[k.cell] = append(writers[k.cell], id)
			}
		}
	}
	renumber := func(f factID) factID {
		if _, ok := facts[f]; !ok {
			facts[f], sub.cellOf = factID(len(sub.cellOf)), append(sub.cellOf, cells[z.cellOf[f]])
		}
		return facts[f]
	}
	readBy := slices.Repeat([]nodeID{nobody}, len(cells))
	for _, id := range part {
		old := &z.nodes[id]
		z.steps -= forkCost + len(old.reads) + len(old.writes) + len(old.counts)
		n := node{txn: old.txn, mayLag: old.mayLag, refused: old.refused, knownAt: old.knownAt, seen: old.seen}
		for _, session := range old.binds {
			n.binds = append(n.binds, sessions.of(session))
		}
		for _, session := range old.follows {
			n.follows = append(n.follows, sessions.of(session))
		}
		for _, k := range old.counts {
			if len(writers[k.cell]) == len(z.writers[k.cell]) {
				k.cell = cells[k.cell]
				n.counts = append(n.counts, k)
			}
		}
		if n.refused && len(n.counts) < len(old.counts) {
			n.refused, n.counts = false, nil // The increment that failed may be among those dropped.
		}
		for _, fact := range old.reads {
			if c := z.cellOf[fact]; !z.explainedOutside(part, id, fact, writers[c]) {
				n.reads, readBy[cells[c]] = append(n.reads, renumber(fact)), id
			}
		}
		for _, w := range old.writes {
			n.writes = append(n.writes, write{fact: renumber(w.fact), afterRead: readBy[cells[z.cellOf[w.fact]]] == id})
		}
		sub.nodes = append(sub.nodes, n)
	}
	sub.cellCount, sub.sessions = len(cells), len(sessions)
	return sub
}

// explainedOutside reports whether reader may have read fact from a node that
// is not in the part. Writers are the part's writers of that cell.
func (z *minimizer) explainedOutside(part []nodeID, reader nodeID, fact factID, writers []nodeID) bool {
	r := &z.nodes[reader]
	// What ended before the barrier was overwritten before the reader began.
	barrier := earliest
	at, _ := slices.BinarySearch(writers, reader)
	for _, id := range slices.Backward(writers[:at]) {
		z.steps--
		if z.nodes[id].knownAt < r.span.start {
			barrier = z.nodes[id].span.start
			break
		}
	}
	for _, id := range z.factWriters[fact] {
		z.steps--
		if z.nodes[id].span.start > r.knownAt {
			break
		}
		if z.nodes[id].knownAt >= barrier {
			if _, inside := slices.BinarySearch(part, id); !inside {
				return true
			}
		}
	}
	return false
}

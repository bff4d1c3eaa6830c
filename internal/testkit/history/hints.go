package history

import (
	"cmp"
	"maps"
	"slices"
	"sort"
)

// Each group's positions are in order, but those of two groups cannot be compared. A
// timeline merges the groups' logs into one sequence, which is a good guess at the order.
//
// Its events are the positions, and the transactions across groups. Such a transaction
// comes after its position in each group, and before the next position there at which
// someone conflicts with it. Each event is put as late as the events after it and the
// clients' returns allow. That is no earlier than it really was, so it keeps to real time.
type timeline struct {
	*problem
	events []event
	// places holds each node's positions, and eventOf the event of each position.
	places  [][]place
	eventOf map[place]eventID
	// across holds the events of the nodes that have their own.
	across map[nodeID]eventID
}

type eventID int32

type event struct {
	// by is a time at which it had happened.
	by     moment
	causes []eventID
	// effects counts the events that have it as a cause, and are yet to be put in order.
	effects int
	rank    moment
}

// place is a position in a group's log.
type place struct {
	group string
	at    Position
}

func comparePlaces(a, b place) int {
	return cmp.Or(cmp.Compare(a.group, b.group), cmp.Compare(a.at, b.at))
}

// logged reports whether the node's places are where it is in the log, and not just where it read.
func (n *node) logged() bool { return n.knownAt != forever && !n.refused && n.txn.writes() }

func (n *node) findPlaces() []place {
	t := n.txn
	answer, _ := t.definiteAnswer()
	only := cmp.Or(t.ReadPosition, answer.Position)
	if n.logged() {
		only = answer.Position
	}
	groups := t.groups()
	if len(groups) > 1 {
		only = 0
	}
	var places []place
	for _, group := range groups {
		if at := cmp.Or(t.Positions[group], only); at != 0 {
			places = append(places, place{group, at})
		}
	}
	return places
}

func newTimeline(p *problem) *timeline {
	l := &timeline{problem: p, places: make([][]place, len(p.nodes)), eventOf: map[place]eventID{}, across: map[nodeID]eventID{}}
	for i := range p.nodes {
		n := &p.nodes[i]
		l.places[i] = n.findPlaces()
		if n.txn.spansGroups() && n.knownAt != forever && len(l.places[i]) > 0 {
			l.across[nodeID(i)] = l.newEvent(n.span.end)
		}
		for _, at := range l.places[i] {
			if _, ok := l.eventOf[at]; !ok {
				l.eventOf[at] = l.newEvent(forever)
			}
			e := &l.events[l.eventOf[at]]
			e.by = min(e.by, n.span.end)
			if own, ok := l.across[nodeID(i)]; ok {
				l.order(l.eventOf[at], own)
			}
		}
	}
	inLogs := slices.SortedFunc(maps.Keys(l.eventOf), comparePlaces)
	for i := 1; i < len(inLogs); i++ {
		if inLogs[i-1].group == inLogs[i].group {
			l.order(l.eventOf[inLogs[i-1]], l.eventOf[inLogs[i]])
		}
	}
	if len(l.across) > 0 {
		l.orderConflicts()
	}
	l.rankEvents()
	return l
}

func (l *timeline) newEvent(by moment) eventID {
	l.events = append(l.events, event{by: by})
	return eventID(len(l.events) - 1)
}

func (l *timeline) order(cause, effect eventID) {
	l.events[effect].causes = append(l.events[effect].causes, cause)
	l.events[cause].effects++
}

// orderConflicts puts each transaction across groups before the next conflict on each of its cells.
func (l *timeline) orderConflicts() {
	// The positions at which each cell was put to each use.
	used := make([][changing + 1][]Position, l.cellCount)
	eachPlaced := func(id nodeID, visit func(cellID, use, Position)) {
		l.eachAccess(&l.nodes[id], func(c cellID, u use) {
			if i := slices.IndexFunc(l.places[id], func(at place) bool { return at.group == l.groupOf[c] }); i >= 0 {
				visit(c, u, l.places[id][i].at)
			}
		})
	}
	for i := range l.nodes {
		if l.nodes[i].knownAt != forever {
			eachPlaced(nodeID(i), func(c cellID, u use, at Position) { used[c][u] = append(used[c][u], at) })
		}
	}
	for c := range used {
		for _, positions := range used[c] {
			slices.Sort(positions)
		}
	}
	for _, id := range slices.Sorted(maps.Keys(l.across)) {
		eachPlaced(id, func(c cellID, u use, at Position) {
			for other, positions := range used[c] {
				next := sort.Search(len(positions), func(i int) bool { return positions[i] > at })
				if next < len(positions) && !u.commutesWith(use(other)) {
					l.order(l.across[id], l.eventOf[place{l.groupOf[c], positions[next]}])
				}
			}
		})
	}
}

// rankEvents numbers the events from 1. If the hints are in a circle, some stay at 0.
func (l *timeline) rankEvents() {
	var lastFirst []eventID
	for i := range l.events {
		if l.events[i].effects == 0 {
			lastFirst = append(lastFirst, eventID(i))
		}
	}
	for i := 0; i < len(lastFirst); i++ {
		e := &l.events[lastFirst[i]]
		for _, id := range e.causes {
			cause := &l.events[id]
			cause.by = min(cause.by, e.by)
			cause.effects--
			if cause.effects == 0 {
				lastFirst = append(lastFirst, id)
			}
		}
	}
	slices.SortStableFunc(lastFirst, func(a, b eventID) int { return cmp.Compare(l.events[b].by, l.events[a].by) })
	for i, id := range lastFirst {
		l.events[id].rank = moment(len(lastFirst) - i)
	}
}

// ranks returns those between which a node's own positions put it.
func (l *timeline) ranks(id nodeID) span {
	ranks := span{0, forever}
	for _, at := range l.places[id] {
		ranks.start = max(ranks.start, l.events[l.eventOf[at]].rank)
	}
	if own, ok := l.across[id]; ok {
		ranks.end = max(ranks.start, l.events[own].rank)
	} else if l.nodes[id].logged() && ranks.start != 0 {
		ranks.end = ranks.start
	}
	return ranks
}

// hintSpans holds each node to its ranks, and between the nodes that real time puts
// before and after it.
func (p *problem) hintSpans() []span {
	count, line := len(p.nodes), newTimeline(p)
	spans := make([]span, count)
	for i := range spans {
		spans[i] = line.ranks(nodeID(i))
	}
	byEnd := p.sortedBy(func(id nodeID) moment { return p.nodes[id].span.end })
	byStart := p.sortedBy(func(id nodeID) moment { return p.nodes[id].span.start })
	highest, lowest := make([]moment, count+1), make([]moment, count+1)
	for i, id := range byEnd {
		highest[i+1] = max(highest[i], spans[id].start)
	}
	lowest[count] = forever
	for i, id := range slices.Backward(byStart) {
		lowest[i] = min(lowest[i+1], spans[id].end)
	}
	for i, ranks := range spans {
		if times := p.nodes[i].span; ranks.start != ranks.end {
			start := max(ranks.start, highest[sort.Search(count, func(j int) bool { return p.nodes[byEnd[j]].span.end >= times.start })])
			end := min(ranks.end, lowest[sort.Search(count, func(j int) bool { return p.nodes[byStart[j]].span.start > times.end })])
			spans[i] = span{start, max(start, end)}
		}
	}
	return spans
}

package history

// listID is the entry that heads a ring. Other entries have the same type.
type listID int32

type entry struct {
	prev, next listID
	node       nodeID
}

const nobody nodeID = -1

// lists holds many sorted lists of nodes. A node leaves all its lists at once,
// and nodes come back in the reverse order (Knuth's dancing links).
type lists struct {
	entries []entry
	// A node's entries are those from begin[node] to end[node].
	begin, end []listID
}

// newLists makes count empty lists, and room for node i to join room[i] of them.
func newLists(count int, room []int) lists {
	l := lists{begin: make([]listID, len(room)), end: make([]listID, len(room))}
	total := listID(count)
	for i, size := range room {
		l.begin[i], l.end[i] = total, total
		total += listID(size)
	}
	l.entries = make([]entry, total)
	for head := range listID(count) {
		l.entries[head] = entry{head, head, nobody}
	}
	return l
}

func (l *lists) push(list listID, id nodeID) {
	at, last := l.end[id], l.entries[list].prev
	l.end[id]++
	l.entries[at] = entry{last, list, id}
	l.entries[last].next, l.entries[list].prev = at, at
}

func (l *lists) remove(id nodeID) {
	for _, e := range l.entries[l.begin[id]:l.end[id]] {
		l.entries[e.prev].next, l.entries[e.next].prev = e.next, e.prev
	}
}

func (l *lists) restore(id nodeID) {
	for at := l.begin[id]; at < l.end[id]; at++ {
		e := l.entries[at]
		l.entries[e.prev].next, l.entries[e.next].prev = at, at
	}
}

// after returns the entry that follows at, which is the first if at is a list.
func (l *lists) after(at listID) (listID, nodeID) {
	next := l.entries[at].next
	return next, l.entries[next].node
}

// first returns the first node of list other than except, or nobody.
func (l *lists) first(list listID, except nodeID) nodeID {
	at, id := l.after(list)
	if id == except && id != nobody {
		_, id = l.after(at)
	}
	return id
}

package history

import "slices"

// session is a set of one client's transactions that its later local reads must follow.
//
// Most are in a session for each of their groups. One that writes across groups takes
// effect when its last group agrees, which a local read of another group cannot tell. So
// it binds only those who read what it wrote, by a session for each such cell.
type session struct {
	client, group string
	cell          cellID
}

const wholeGroup cellID = -1

type sessionID int32

// numbering gives sessions ids, in the order in which they turn up.
type numbering[T comparable] map[T]sessionID

func (m numbering[T]) of(key T) sessionID {
	if _, ok := m[key]; !ok {
		m[key] = sessionID(len(m))
	}
	return m[key]
}

// joinSessions says which sessions each node binds and follows. Only those that someone
// follows get an id.
func (p *problem) joinSessions() {
	ids := numbering[session]{}
	for i := range p.nodes {
		if n := &p.nodes[i]; n.mayLag {
			n.follows = append(n.follows, ids.of(session{n.txn.Client, n.txn.groups()[0], wholeGroup}))
		}
	}
	for i := range p.nodes {
		n := &p.nodes[i]
		if n.txn.spansGroups() && n.txn.writes() {
			p.eachAccess(n, func(c cellID, u use) {
				if _, followed := ids[session{n.txn.Client, p.groupOf[c], wholeGroup}]; followed && u != reading {
					n.binds = append(n.binds, ids.of(session{client: n.txn.Client, cell: c}))
				}
			})
			continue
		}
		for _, group := range n.txn.groups() {
			if id, followed := ids[session{n.txn.Client, group, wholeGroup}]; followed {
				n.binds = append(n.binds, id)
			}
		}
	}
	for i := range p.nodes {
		if n := &p.nodes[i]; n.mayLag {
			p.eachAccess(n, func(c cellID, _ use) {
				if id, bound := ids[session{client: n.txn.Client, cell: c}]; bound {
					n.follows = append(n.follows, id)
				}
			})
		}
	}
	p.sessions = len(ids)
}

// widenLocalReads starts each lagging read where the latest transaction that it must follow starts.
func (p *problem) widenLocalReads() {
	latest := slices.Repeat([]moment{earliest}, p.sessions)
	bySeen := p.sortedBy(func(id nodeID) moment { return p.nodes[id].seen })
	for i := range p.nodes {
		n := &p.nodes[i]
		for ; len(bySeen) > 0 && p.nodes[bySeen[0]].seen < moment(n.txn.Call); bySeen = bySeen[1:] {
			earlier := &p.nodes[bySeen[0]]
			for _, id := range earlier.binds {
				latest[id] = max(latest[id], earlier.span.start)
			}
		}
		if n.mayLag {
			n.span.start = earliest
		}
		for _, id := range n.follows {
			n.span.start = max(n.span.start, latest[id])
		}
	}
}

package history

import (
	"cmp"
	"math"
	"slices"
	"sort"
)

type (
	nodeID int32
	cellID int32
	// factID stands for a cell with a certain value. The first facts say that each cell is absent.
	factID int32
	// moment is a time, or a rank that is derived from a position.
	moment int64
)

const (
	earliest moment = math.MinInt64
	forever  moment = math.MaxInt64
)

func absent(c cellID) factID { return factID(c) }

// span orders nodes: one that ends before another starts must precede it.
type span struct{ start, end moment }

type write struct {
	fact factID
	// afterRead is set if the node also reads the value that it replaces.
	afterRead bool
}

// node is a transaction that took effect or may have, with at most one read and one write per cell.
type node struct {
	txn    *Txn
	reads  []factID
	writes []write
	client int
	mayLag bool
	// knownAt is when the transaction was first known to be committed.
	knownAt moment
	// seen is when its own client knew.
	seen moment
	// rank is its place according to the positions, or zero.
	rank moment

	// prepare derives these.
	span     span
	required bool
	useless  bool // optional, and nobody reads what it writes
}

func newNode(t *Txn, answer Answer, client int, reads []factID, writes []write) node {
	n := node{txn: t, reads: reads, writes: writes, client: client, mayLag: t.mayLag(), knownAt: forever, seen: forever}
	if answer.Outcome != Committed {
		return n
	}
	n.knownAt = moment(answer.At)
	if t.Outcome == Committed {
		n.seen = moment(t.Return)
	}
	if t.writes() {
		n.rank = writeRank(answer.Position)
	} else if at := cmp.Or(t.ReadPosition, answer.Position); at != 0 {
		n.rank = writeRank(at) + 1
	}
	return n
}

// writeRank leaves room after each position for those that read it.
func writeRank(p Position) moment { return 2 * moment(min(p, 1<<60)) }

// problem is one group's history, with nodes in the order of their calls.
type problem struct {
	nodes       []node
	cellOf      []cellID // by fact
	cellCount   int
	clients     int
	factWriters [][]nodeID // by fact, in the order of their calls
}

func (p *problem) txnsAt(ids []nodeID) []*Txn {
	txns := make([]*Txn, len(ids))
	for i, id := range ids {
		txns[i] = p.nodes[id].txn
	}
	return txns
}

func (p *problem) sortedBy(key func(nodeID) moment) []nodeID {
	type keyed struct {
		key moment
		id  nodeID
	}
	pairs := make([]keyed, len(p.nodes))
	for i := range pairs {
		pairs[i] = keyed{key(nodeID(i)), nodeID(i)}
	}
	slices.SortFunc(pairs, func(a, b keyed) int { return cmp.Or(cmp.Compare(a.key, b.key), cmp.Compare(a.id, b.id)) })
	ids := make([]nodeID, len(pairs))
	for i, pair := range pairs {
		ids[i] = pair.id
	}
	return ids
}

// prepare derives what holds in every valid order. If a read can have no
// writer, it returns that reader and fact, and otherwise a negative reader.
func (p *problem) prepare() (nodeID, factID) {
	p.factWriters = make([][]nodeID, len(p.cellOf))
	wanted := make([]bool, len(p.cellOf))
	var work []nodeID
	for i := range p.nodes {
		n := &p.nodes[i]
		n.span, n.required = span{moment(n.txn.Call), n.knownAt}, n.knownAt != forever
		if n.required {
			work = append(work, nodeID(i))
		}
		for _, w := range n.writes {
			p.factWriters[w.fact] = append(p.factWriters[w.fact], nodeID(i))
		}
		for _, fact := range n.reads {
			wanted[fact] = true
		}
	}
	p.widenLocalReads()
	// An unknown transaction that alone can explain a read did commit, before that reader.
	for i := 0; i < len(work); i++ {
		reader := &p.nodes[work[i]]
		for _, fact := range reader.reads {
			if int(fact) < p.cellCount {
				continue
			}
			only, count := p.possibleWriter(work[i], fact)
			if count == 0 {
				return work[i], fact
			}
			if writer := &p.nodes[only]; count == 1 && writer.knownAt == forever {
				if !writer.required {
					work = append(work, only)
				}
				writer.required, writer.span.end = true, min(writer.span.end, reader.span.end)
			}
		}
	}
	for i := range p.nodes {
		n := &p.nodes[i]
		n.useless = !n.required && !slices.ContainsFunc(n.writes, func(w write) bool { return wanted[w.fact] })
	}
	return -1, noFact
}

// possibleWriter counts, up to two, the nodes from which reader may have read fact.
func (p *problem) possibleWriter(reader nodeID, fact factID) (last nodeID, count int) {
	for _, id := range p.factWriters[fact] {
		if count == 2 || p.nodes[id].span.start > p.nodes[reader].span.end {
			break
		}
		if id != reader {
			last, count = id, count+1
		}
	}
	return last, count
}

// widenLocalReads starts each lagging read where the latest transaction that its client has seen starts.
func (p *problem) widenLocalReads() {
	latest := slices.Repeat([]moment{earliest}, p.clients)
	bySeen := p.sortedBy(func(id nodeID) moment { return p.nodes[id].seen })
	for i := range p.nodes {
		n := &p.nodes[i]
		for ; len(bySeen) > 0 && p.nodes[bySeen[0]].seen < moment(n.txn.Call); bySeen = bySeen[1:] {
			earlier := &p.nodes[bySeen[0]]
			latest[earlier.client] = max(latest[earlier.client], earlier.span.start)
		}
		if n.mayLag {
			n.span.start = latest[n.client]
		}
	}
}

func (p *problem) timeSpans() []span {
	spans := make([]span, len(p.nodes))
	for i := range p.nodes {
		spans[i] = p.nodes[i].span
	}
	return spans
}

// hintSpans pins each node to its rank. One without a rank lies between those
// that real time puts before and after it.
func (p *problem) hintSpans() []span {
	byEnd := p.sortedBy(func(id nodeID) moment { return p.nodes[id].span.end })
	byStart := p.sortedBy(func(id nodeID) moment { return p.nodes[id].span.start })
	count := len(p.nodes)
	highest, lowest := make([]moment, count+1), make([]moment, count+1)
	for i, id := range byEnd {
		highest[i+1] = max(highest[i], p.nodes[id].rank)
	}
	lowest[count] = forever
	for i, id := range slices.Backward(byStart) {
		lowest[i] = min(lowest[i+1], cmp.Or(p.nodes[id].rank, forever))
	}
	spans := make([]span, count)
	for i := range p.nodes {
		n := &p.nodes[i]
		start := highest[sort.Search(count, func(j int) bool { return p.nodes[byEnd[j]].span.end >= n.span.start })]
		switch {
		case n.rank == 0:
			start = max(start, writeRank(n.txn.ReadPosition))
			end := lowest[sort.Search(count, func(j int) bool { return p.nodes[byStart[j]].span.start > n.span.end })]
			spans[i] = span{start, max(start, end)}
		case len(n.writes) == 0: // Its reads may have been confirmed at a later position.
			spans[i] = span{max(start, n.rank), max(start, n.rank)}
		default:
			spans[i] = span{n.rank, n.rank}
		}
	}
	return spans
}

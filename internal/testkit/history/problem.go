package history

import (
	"cmp"
	"math"
	"slices"
)

type (
	nodeID int32
	cellID int32
	// factID stands for a cell with a certain value. The first facts say that each cell is absent.
	factID int32
	// moment is a time, or a rank that is derived from positions.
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
	// counts stand for its reads and writes of counters.
	counts []count
	// refused demands that one of its increments fails. It then changes nothing.
	refused bool
	mayLag  bool
	// binds are the sessions that it is in. If it may lag, it must come after all in the
	// sessions that it follows which were seen before its call.
	binds, follows []sessionID
	// knownAt is when the transaction was first known to be committed or refused.
	knownAt moment
	// seen is when its own client knew of its commit.
	seen moment

	// prepare derives these.
	span     span
	required bool
	useless  bool // optional, and nobody reads what it writes
}

func newNode(t *Txn, answer Answer) node {
	n := node{txn: t, mayLag: t.mayLag(), refused: answer.Outcome == Refused, knownAt: forever, seen: forever}
	if answer.Outcome.judged() {
		n.knownAt = moment(answer.At)
	}
	if t.Outcome == Committed {
		n.seen = moment(t.Return)
	}
	return n
}

// problem is the history of some groups, with nodes in the order of their calls.
type problem struct {
	nodes       []node
	cellOf      []cellID // by fact
	groupOf     []string // by cell; only the whole history has it
	cellCount   int
	sessions    int
	factWriters [][]nodeID // by fact, in the order of their calls
}

// eachAccess visits the cells that a node reads or changes, some of them twice.
func (p *problem) eachAccess(n *node, visit func(cellID, use)) {
	for _, fact := range n.reads {
		visit(p.cellOf[fact], reading)
	}
	for _, w := range n.writes {
		visit(p.cellOf[w.fact], changing)
	}
	for i := range n.counts {
		visit(n.counts[i].cell, n.counts[i].use)
	}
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
		n.useless = !n.required && !n.changesCounter() && !slices.ContainsFunc(n.writes, func(w write) bool { return wanted[w.fact] })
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

func (p *problem) timeSpans() []span {
	spans := make([]span, len(p.nodes))
	for i := range p.nodes {
		spans[i] = p.nodes[i].span
	}
	return spans
}

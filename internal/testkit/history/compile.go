package history

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"sort"
)

// maxAccesses bounds the memory for scans and row operations, each of which
// touches every cell that was ever written in its range.
const maxAccesses = 50_000_000

type cell struct{ key, attr string }

func compareCells(a, b cell) int {
	return cmp.Or(cmp.Compare(a.key, b.key), cmp.Compare(a.attr, b.attr))
}

type cellValue struct {
	cell  cellID
	value string
}

// compiler reduces operations to the facts that a transaction needs and leaves.
// A cell that nobody puts is always absent, so only the others are numbered.
type compiler struct {
	problem
	cells  []cell // sorted
	cellID map[cell]cellID
	facts  map[cellValue]factID
	values []string // by fact

	// The transaction in hand: what it knows of each cell, and what it has touched.
	view    []factID
	written []bool
	touched []cellID
	reads   []factID
	// unwritten is its read of a value that no live transaction puts.
	unwritten *Op
}

const noFact factID = -1

// compile returns the problem for one group, or nil and the verdict if that is already plain.
func compile(all []*Txn) (*problem, Result) {
	var live []*Txn
	for _, t := range all {
		if answer, _ := t.definiteAnswer(); answer.Outcome == Committed && len(t.Ops) > 0 || answer.Outcome == Unknown && t.writes() {
			live = append(live, t)
		}
	}
	slices.SortStableFunc(live, func(a, b *Txn) int { return cmp.Compare(a.Call, b.Call) })
	c := newCompiler(live)
	clients, accesses := map[string]int{}, 0
	for _, t := range live {
		answer, _ := t.definiteAnswer()
		bad := slices.IndexFunc(t.Ops, func(op Op) bool { return !c.add(op) })
		unwritten := c.unwritten
		reads, writes := c.finish()
		switch {
		case bad >= 0 && answer.Outcome == Unknown:
			continue // It cannot have taken effect.
		case unwritten != nil:
			return nil, unwrittenRead(all, t, *unwritten)
		case bad >= 0:
			return nil, finding(Violation, fmt.Sprintf("operation %d contradicts its own arguments or an earlier operation of its transaction: %v", bad+1, t.Ops[bad]), t)
		}
		accesses += len(reads) + len(writes)
		if accesses > maxAccesses {
			return nil, finding(Undecided, fmt.Sprintf("the operations cover more than %d cells in all; use fewer keys or narrower scans", maxAccesses))
		}
		if _, ok := clients[t.Client]; !ok {
			clients[t.Client] = len(clients)
		}
		c.nodes = append(c.nodes, newNode(t, answer, clients[t.Client], reads, writes))
	}
	p := c.problem
	p.clients = len(clients)
	if reader, fact := p.prepare(); reader >= 0 {
		at := c.cells[p.cellOf[fact]]
		return nil, unwrittenRead(all, p.nodes[reader].txn, Get(at.key, at.attr, c.values[fact]))
	}
	return &p, Result{}
}

func unwrittenRead(all []*Txn, reader *Txn, read Op) Result {
	const mostWriters = 4
	involved := []*Txn{reader}
	for _, t := range all {
		if t != reader && len(involved) <= mostWriters && slices.ContainsFunc(t.Ops, func(op Op) bool {
			return op.Kind == KindPut && op.Key == read.Key && op.Attr == read.Attr && op.Value == read.Value
		}) {
			involved = append(involved, t)
		}
	}
	return finding(Violation, fmt.Sprintf("no transaction that can have committed in time leaves the value of this read: %v", read), involved...)
}

func newCompiler(txns []*Txn) *compiler {
	c := &compiler{cellID: map[cell]cellID{}, facts: map[cellValue]factID{}}
	eachPut := func(visit func(cell, string)) {
		for _, t := range txns {
			for i := range t.Ops {
				if op := &t.Ops[i]; op.Kind == KindPut {
					visit(cell{op.Key, op.Attr}, op.Value)
				}
			}
		}
	}
	eachPut(func(at cell, _ string) { c.cellID[at] = 0 })
	c.cells = slices.SortedFunc(maps.Keys(c.cellID), compareCells)
	c.cellCount = len(c.cells)
	for i, at := range c.cells {
		c.cellID[at] = cellID(i)
		c.cellOf, c.view = append(c.cellOf, cellID(i)), append(c.view, noFact)
	}
	c.values, c.written = make([]string, c.cellCount), make([]bool, c.cellCount)
	eachPut(func(at cell, value string) {
		key := cellValue{c.cellID[at], value}
		if _, ok := c.facts[key]; !ok {
			c.facts[key] = factID(len(c.cellOf))
			c.cellOf, c.values = append(c.cellOf, key.cell), append(c.values, value)
		}
	})
	c.nodes = make([]node, 0, len(txns))
	return c
}

// add takes in one operation, and reports whether any state could explain it.
func (c *compiler) add(op Op) bool {
	switch op.Kind {
	case KindGet:
		if op.Found {
			fact, ok := c.lookUp(op.Key, op.Attr, op.Value)
			return ok && c.read(fact)
		}
		id, ok := c.cellID[cell{op.Key, op.Attr}]
		return !ok || c.read(absent(id))
	case KindGetRow:
		return c.scan(op.Key, op.Key+"\x00", 0, op.Rows)
	case KindScan:
		return c.scan(op.Key, op.To, op.Limit, op.Rows)
	case KindPut:
		fact, _ := c.lookUp(op.Key, op.Attr, op.Value)
		c.write(fact)
	case KindDelete:
		if id, ok := c.cellID[cell{op.Key, op.Attr}]; ok {
			c.write(absent(id))
		}
	case KindDeleteRow:
		for id := c.firstCell(op.Key); int(id) < c.cellCount && c.cells[id].key == op.Key; id++ {
			c.write(absent(id))
		}
	}
	return true
}

func (c *compiler) scan(from, to string, limit int, rows []Row) bool {
	if limit > 0 && len(rows) > limit {
		return false
	}
	var seen []factID
	for i, row := range rows {
		if len(row.Attrs) == 0 || row.Key < from || to != "" && row.Key >= to || i > 0 && row.Key <= rows[i-1].Key {
			return false
		}
		for attr, value := range row.Attrs {
			fact, ok := c.lookUp(row.Key, attr, value)
			if !ok {
				return false
			}
			seen = append(seen, fact)
		}
	}
	slices.SortFunc(seen, func(a, b factID) int { return cmp.Compare(c.cellOf[a], c.cellOf[b]) })
	if limit > 0 && len(rows) == limit {
		to = rows[limit-1].Key + "\x00" // A full scan says nothing of later rows.
	}
	for id := c.firstCell(from); int(id) < c.cellCount && (to == "" || c.cells[id].key < to); id++ {
		fact := absent(id)
		if len(seen) > 0 && c.cellOf[seen[0]] == id {
			fact, seen = seen[0], seen[1:]
		}
		if !c.read(fact) {
			return false
		}
	}
	return true
}

func (c *compiler) firstCell(key string) cellID {
	return cellID(sort.Search(c.cellCount, func(i int) bool { return c.cells[i].key >= key }))
}

func (c *compiler) lookUp(key, attr, value string) (factID, bool) {
	if id, ok := c.cellID[cell{key, attr}]; ok {
		if fact, ok := c.facts[cellValue{id, value}]; ok {
			return fact, true
		}
	}
	read := Get(key, attr, value)
	c.unwritten = &read
	return noFact, false
}

func (c *compiler) read(fact factID) bool {
	id := c.cellOf[fact]
	if c.view[id] == noFact {
		c.view[id], c.touched, c.reads = fact, append(c.touched, id), append(c.reads, fact)
	}
	return c.view[id] == fact
}

func (c *compiler) write(fact factID) {
	id := c.cellOf[fact]
	if c.view[id] == noFact {
		c.touched = append(c.touched, id)
	}
	c.view[id], c.written[id] = fact, true
}

func (c *compiler) finish() (reads []factID, writes []write) {
	reads = slices.Clone(c.reads)
	for _, id := range c.touched {
		wasRead := len(c.reads) > 0 && c.cellOf[c.reads[0]] == id
		if wasRead {
			c.reads = c.reads[1:]
		}
		if c.written[id] {
			writes = append(writes, write{fact: c.view[id], afterRead: wasRead})
		}
		c.view[id], c.written[id] = noFact, false
	}
	c.touched, c.unwritten = c.touched[:0], nil
	return reads, writes
}

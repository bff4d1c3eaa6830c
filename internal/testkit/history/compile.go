package history

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
)

// maxAccesses bounds the memory for scans and row operations, each of which
// touches every cell that was ever written in its range.
const maxAccesses = 50_000_000

type cell struct{ group, key, attr string }

func compareCells(a, b cell) int {
	return cmp.Or(cmp.Compare(a.group, b.group), cmp.Compare(a.key, b.key), cmp.Compare(a.attr, b.attr))
}

type cellValue struct {
	cell  cellID
	value string
}

// compiler reduces operations to the facts that a transaction needs and leaves.
// A cell that nobody puts or adds to is always absent, so only the others are numbered.
type compiler struct {
	problem
	cells  []cell // sorted
	cellID map[cell]cellID
	facts  map[cellValue]factID
	values []string // by fact
	// isCounter says, by cell, whether anyone adds to it.
	isCounter []bool
	texts     texts

	// The transaction in hand: what it knows of each cell, and what it has touched.
	view    []factID
	written []bool
	touched []cellID
	reads   []factID
	counts  []count
	// unwritten is its read of a value that no live transaction puts.
	unwritten *Op
}

const noFact factID = -1

// compile returns the problem for some groups, or nil and the verdict if that is already plain.
func compile(all []*Txn) (*problem, Result) {
	var live []*Txn
	for _, t := range all {
		if answer, _ := t.definiteAnswer(); answer.Outcome.judged() && len(t.Ops) > 0 || answer.Outcome == Unknown && t.writes() {
			live = append(live, t)
		}
	}
	slices.SortStableFunc(live, func(a, b *Txn) int { return cmp.Compare(a.Call, b.Call) })
	c := newCompiler(live)
	accesses := 0
	for _, t := range live {
		answer, _ := t.definiteAnswer()
		bad := slices.IndexFunc(t.Ops, func(op Op) bool { return !c.add(t.groupOf(&op), op) })
		unwritten := c.unwritten
		n := c.finish(t, answer)
		switch {
		case bad >= 0 && answer.Outcome == Unknown:
			continue // It cannot have taken effect.
		case unwritten != nil:
			return nil, unwrittenRead(all, t, *unwritten)
		case bad >= 0:
			return nil, finding(Violation, fmt.Sprintf("operation %d contradicts its own arguments or an earlier operation of its transaction: %v", bad+1, t.Ops[bad]), t)
		}
		accesses += len(n.reads) + len(n.writes) + len(n.counts)
		if accesses > maxAccesses {
			return nil, finding(Undecided, fmt.Sprintf("the operations cover more than %d cells in all; use fewer keys or narrower scans", maxAccesses))
		}
		c.nodes = append(c.nodes, n)
	}
	p := c.problem
	p.joinSessions()
	if reader, fact := p.prepare(); reader >= 0 {
		at := c.cells[p.cellOf[fact]]
		return nil, unwrittenRead(all, p.nodes[reader].txn, Get(at.key, at.attr, c.values[fact]).In(at.group))
	}
	return &p, Result{}
}

func unwrittenRead(all []*Txn, reader *Txn, read Op) Result {
	const mostWriters = 4
	involved := []*Txn{reader}
	for _, t := range all {
		if t != reader && len(involved) <= mostWriters && slices.ContainsFunc(t.Ops, func(op Op) bool {
			return op.Kind == KindPut && t.groupOf(&op) == read.Group && op.Key == read.Key && op.Attr == read.Attr && op.Value == read.Value
		}) {
			involved = append(involved, t)
		}
	}
	if !reader.spansGroups() {
		read.Group = ""
	}
	return finding(Violation, fmt.Sprintf("no transaction that can have committed in time leaves the value of this read: %v", read), involved...)
}

func newCompiler(txns []*Txn) *compiler {
	c := &compiler{cellID: map[cell]cellID{}, facts: map[cellValue]factID{}, texts: texts{}}
	each := func(kind Kind, visit func(cell, string)) {
		for _, t := range txns {
			for i := range t.Ops {
				if op := &t.Ops[i]; op.Kind == kind {
					visit(cell{t.groupOf(op), op.Key, op.Attr}, op.Value)
				}
			}
		}
	}
	each(KindPut, func(at cell, _ string) { c.cellID[at] = 0 })
	each(KindAdd, func(at cell, _ string) { c.cellID[at] = 0 })
	c.cells = slices.SortedFunc(maps.Keys(c.cellID), compareCells)
	c.cellCount = len(c.cells)
	for i, at := range c.cells {
		c.cellID[at] = cellID(i)
		c.cellOf, c.view = append(c.cellOf, cellID(i)), append(c.view, noFact)
		c.groupOf = append(c.groupOf, at.group)
	}
	c.values, c.written = make([]string, c.cellCount), make([]bool, c.cellCount)
	c.isCounter = make([]bool, c.cellCount)
	each(KindAdd, func(at cell, _ string) { c.isCounter[c.cellID[at]] = true })
	each(KindPut, func(at cell, value string) {
		key := cellValue{c.cellID[at], value}
		if _, ok := c.facts[key]; !ok && !c.isCounter[key.cell] {
			c.facts[key] = factID(len(c.cellOf))
			c.cellOf, c.values = append(c.cellOf, key.cell), append(c.values, value)
		}
	})
	c.nodes = make([]node, 0, len(txns))
	return c
}

// add takes in one operation, and reports whether any state could explain it.
func (c *compiler) add(group string, op Op) bool {
	at := cell{group, op.Key, op.Attr}
	id, numbered := c.cellID[at]
	switch op.Kind {
	case KindGet:
		if op.Found {
			return c.mayHold(at, op.Value) && c.read(id, &op.Value)
		}
		return !numbered || c.read(id, nil)
	case KindGetRow:
		return c.scan(group, op.Key, op.Key+"\x00", 0, op.Rows)
	case KindScan:
		return c.scan(group, op.Key, op.To, op.Limit, op.Rows)
	case KindPut:
		c.write(id, &op.Value)
	case KindAdd:
		c.count(id, step{kind: increases, delta: op.Delta, bounded: op.Bounded, least: op.Least})
	case KindDelete:
		if numbered {
			c.write(id, nil)
		}
	case KindDeleteRow:
		c.erase(c.between(group, op.Key, op.Key+"\x00"))
	case KindDrop:
		c.erase(c.between(group, "", ""))
	}
	return true
}

func (c *compiler) scan(group, from, to string, limit int, rows []Row) bool {
	if limit > 0 && len(rows) > limit {
		return false
	}
	var seen []cellValue
	for i, row := range rows {
		if len(row.Attrs) == 0 || row.Key < from || to != "" && row.Key >= to || i > 0 && row.Key <= rows[i-1].Key {
			return false
		}
		for attr, value := range row.Attrs {
			at := cell{group, row.Key, attr}
			if !c.mayHold(at, value) {
				return false
			}
			seen = append(seen, cellValue{c.cellID[at], value})
		}
	}
	slices.SortFunc(seen, func(a, b cellValue) int { return cmp.Compare(a.cell, b.cell) })
	if limit > 0 && len(rows) == limit {
		to = rows[limit-1].Key + "\x00" // A full scan says nothing of later rows.
	}
	for id, end := c.between(group, from, to); id < end; id++ {
		var value *string
		if len(seen) > 0 && seen[0].cell == id {
			value, seen = &seen[0].value, seen[1:]
		}
		if !c.read(id, value) {
			return false
		}
	}
	return true
}

// between returns the cells of a range of a group's rows. An empty to is no bound.
func (c *compiler) between(group, from, to string) (first, end cellID) {
	find := func(at cell) cellID {
		i, _ := slices.BinarySearchFunc(c.cells, at, compareCells)
		return cellID(i)
	}
	if to == "" {
		return find(cell{group: group, key: from}), find(cell{group: group + "\x00"})
	}
	return find(cell{group: group, key: from}), find(cell{group: group, key: to})
}

// mayHold reports whether any transaction could leave a value in a cell.
func (c *compiler) mayHold(at cell, value string) bool {
	if id, ok := c.cellID[at]; ok {
		if _, ok := c.facts[cellValue{id, value}]; ok || c.isCounter[id] {
			return true
		}
	}
	read := Get(at.key, at.attr, value).In(at.group)
	c.unwritten = &read
	return false
}

// fact returns that of a cell that is no counter. Here and below, a nil value is absent.
func (c *compiler) fact(id cellID, value *string) factID {
	if value == nil {
		return absent(id)
	}
	return c.facts[cellValue{id, *value}]
}

func (c *compiler) read(id cellID, value *string) bool {
	if c.isCounter[id] {
		c.count(id, step{kind: expects, amount: c.texts.amountOf(value)})
		return true
	}
	fact := c.fact(id, value)
	if c.view[id] == noFact {
		c.view[id], c.touched, c.reads = fact, append(c.touched, id), append(c.reads, fact)
	}
	return c.view[id] == fact
}

func (c *compiler) write(id cellID, value *string) {
	if c.isCounter[id] {
		c.count(id, step{kind: sets, amount: c.texts.amountOf(value)})
		return
	}
	if c.view[id] == noFact {
		c.touched = append(c.touched, id)
	}
	c.view[id], c.written[id] = c.fact(id, value), true
}

func (c *compiler) erase(first, end cellID) {
	for id := first; id < end; id++ {
		c.write(id, nil)
	}
}

func (c *compiler) count(id cellID, s step) {
	i, found := slices.BinarySearchFunc(c.counts, id, func(k count, id cellID) int { return cmp.Compare(k.cell, id) })
	if !found {
		c.counts = slices.Insert(c.counts, i, count{cell: id})
	}
	c.counts[i].steps = append(c.counts[i].steps, s)
}

// finish returns the node of the transaction in hand.
func (c *compiler) finish(t *Txn, answer Answer) node {
	n := newNode(t, answer)
	n.reads, n.counts = slices.Clone(c.reads), c.counts
	for _, id := range c.touched {
		wasRead := len(c.reads) > 0 && c.cellOf[c.reads[0]] == id
		if wasRead {
			c.reads = c.reads[1:]
		}
		if c.written[id] && !n.refused {
			n.writes = append(n.writes, write{fact: c.view[id], afterRead: wasRead})
		}
		c.view[id], c.written[id] = noFact, false
	}
	for i := range n.counts {
		n.counts[i].classify(n.refused)
	}
	c.touched, c.counts, c.unwritten = c.touched[:0], nil, nil
	return n
}

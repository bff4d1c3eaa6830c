package workload

import (
	"math/rand"
	"strconv"

	"github.com/pingcap/go-ycsb/pkg/util"
	"github.com/pingcap/go-ycsb/pkg/ycsb"

	"github.com/paxoscp/paxoscp/ycsb/internal/props"
)

// paper is the workload of the paper's section 6: each operation of a
// transaction reads or writes one attribute, chosen independently.
type paper struct {
	table                                string
	operations, rows, attributes, groups int64
	valueSize                            int64
	readShare                            float64
}

func newPaper(p *props.Set, load bool, seed uint64) (*Workload, error) {
	w := paper{
		table: p.Text("table"), valueSize: p.Int("fieldlength"), operations: p.Int("paper.operations"),
		rows: p.Int("paper.rows"), attributes: p.Int("paper.attributes"), groups: p.Int("paper.groups"),
	}
	reads, updates := p.Float("readproportion"), p.Float("updateproportion")
	if reads+updates == 0 {
		return nil, p.Refuse("readproportion", "and updateproportion are both 0; raise at least one")
	}
	w.readShare = reads / (reads + updates)
	newCells, err := newChooser(p, w.rows*w.attributes)
	if err != nil {
		return nil, err
	}
	if load {
		batch := min(p.Int("batch.size"), w.rows)
		perGroup := batches(w.rows, batch)
		return &Workload{Group: w.group(0), Count: w.groups * perGroup, Batch: batch, NewThread: func() Thread {
			source := newSeededSource(seed)
			return func(n int64, run func(Txn)) {
				first := n / w.groups * batch
				run(w.load(source.of(n), n%w.groups, first, min(first+batch, w.rows)))
			}
		}}, checkSize(p, sizeBlame(p, "paper.attributes"), batch*w.attributes, w.valueSize)
	}
	return &Workload{Group: w.group(0), Count: p.Int("operationcount"), Batch: 1, NewThread: func() Thread {
		source, cells := newSeededSource(seed), newCells()
		return func(n int64, run func(Txn)) { run(w.transaction(source.of(n), cells)) }
	}}, checkSize(p, "paper.operations", w.operations, w.valueSize)
}

// sizeBlame names the property to lower when a transaction is too large.
func sizeBlame(p *props.Set, otherwise string) string {
	if p.Int("batch.size") > 1 {
		return "batch.size"
	}
	return otherwise
}

func (w paper) group(i int64) string { return groupName(w.table, i, w.groups) }

func rowKey(i int64) string   { return "row" + strconv.FormatInt(i, 10) }
func attrName(i int64) string { return "attr" + strconv.FormatInt(i, 10) }

func (w paper) value(r *rand.Rand) []byte {
	value := make([]byte, w.valueSize)
	util.RandBytes(r, value)
	return value
}

func (w paper) load(r *rand.Rand, group, first, end int64) Txn {
	var calls script
	for row := first; row < end; row++ {
		values := make(map[string][]byte, w.attributes)
		for i := range w.attributes {
			values[attrName(i)] = w.value(r)
		}
		calls = append(calls, call{kind: Insert, key: rowKey(row), values: values})
	}
	return calls.txn(Insert, w.group(group), nil)
}

func (w paper) transaction(r *rand.Rand, cells ycsb.Generator) Txn {
	calls := make(script, w.operations)
	for i := range calls {
		cell := cells.Next(r)
		key, attr := rowKey(cell/w.attributes), attrName(cell%w.attributes)
		if r.Float64() < w.readShare {
			calls[i] = call{kind: Read, key: key, fields: []string{attr}}
		} else {
			calls[i] = call{kind: Update, key: key, values: map[string][]byte{attr: w.value(r)}}
		}
	}
	return calls.txn(Transaction, w.group(r.Int63n(w.groups)), nil)
}

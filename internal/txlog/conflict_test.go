package txlog

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestOverlapsAgreesWithBruteForce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		raw := drawReads(t, 5)
		tx := Tx{Reads: ReadSet{slices.Clone(raw.Cells), slices.Clone(raw.Ranges)}}
		tx.Reads.Normalize()
		if err := tx.Check(); err != nil || tx.Reads.Size() > raw.Size() {
			t.Fatalf("normalized to %q: %v", tx.Reads, err)
		}
		for _, key := range keys {
			writes := []Write{{Kind: DeleteRow, Key: key}}
			for _, attr := range attrs {
				writes = append(writes, Write{Key: key, Attr: attr}, Write{Kind: DeleteAttr, Key: key, Attr: attr})
			}
			for _, w := range writes {
				if got := tx.Reads.Overlaps(&w); got != touches(w, raw) {
					t.Fatalf("%+v overlaps %q: %v", w, tx.Reads, got)
				}
			}
		}
	})
}

// Entries and batches are judged through their filters, which must hide nothing.
func TestValidatorAndBatchAgreeWithBruteForce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		txs := drawTxs(t, 1, 9)
		validated, earlier := txs[0], txs[1:]
		var batch Batch
		for i := range earlier {
			batch.Add(&earlier[i], MaxTx)
		}
		want, w := Verdict{}, NewValidator(&validated)
		if conflicts(earlier, validated) {
			want = Verdict{Fate: Conflicted, Position: 1}
		}
		blocks := batch.Blocks(&w)
		_, record := batch.Seal(genesis(), 0)
		if got := w.See(record); got != want || blocks != (want.Fate != Open) {
			t.Fatalf("got %+v and blocked %v, want %+v", got, blocks, want)
		}
	})
}

func TestFilterHasNoFalseNegativeAndFewFalsePositives(t *testing.T) {
	for _, size := range []int{1, 3, 4, 5, 100, 3000} {
		var batch Batch
		for i := range size {
			batch.Add(&Tx{ID: id(i), Writes: []Write{{Key: fmt.Sprint(i)}}}, MaxTx)
		}
		_, record := batch.Seal(genesis(), 0)
		for _, f := range []filter{batch.filter, record.filter} {
			for i := range size {
				if !f.mayHold([]probe{idProbe(id(i))}) || !f.mayHold([]probe{keyProbe(fmt.Sprint(i))}) {
					t.Fatalf("a filter of %d lacks transaction %d", size, i)
				}
			}
		}
		hits := 0
		for i := range 1000 {
			if record.filter.mayHold([]probe{keyProbe(fmt.Sprint("absent", i))}) {
				hits++
			}
		}
		if hits > 50 {
			t.Errorf("a filter of %d passes %d of 1000 absent keys", size, hits)
		}
	}
}

func TestValidatorVerdicts(t *testing.T) {
	start, _ := genesis().Append(valueAfter(genesis()))
	own := Tx{ID: ID{Begin: 1, Nonce: Nonce{9}}, Reads: ReadSet{Cells: []Cell{{"k", "x"}}}, Writes: []Write{{Key: "k", Attr: "x"}}}
	rival, other := Tx{ID: id(1), Writes: own.Writes}, id(2)
	bystanders := []Tx{{ID: id(3)}, {ID: id(4)}, {ID: id(5)}, {ID: id(6)}}
	for name, test := range map[string]struct {
		value Value
		want  Verdict
	}{
		"alone":                   {valueAfter(start, own), Verdict{Fate: Committed, Position: 2}},
		"overwritten at once":     {valueAfter(start, own, rival), Verdict{Fate: Committed, Position: 2, Combined: true}},
		"fenced too late":         {valueAfter(start, own, Tx{Fence: &own.ID}), Verdict{Fate: Committed, Position: 2, Combined: true}},
		"conflict":                {valueAfter(start, rival), Verdict{Fate: Conflicted, Position: 2}},
		"fence":                   {valueAfter(start, append(bystanders, Tx{Fence: &own.ID})...), Verdict{Fate: Fenced, Position: 2}},
		"another's fence":         {valueAfter(start, Tx{Fence: &other}), Verdict{}},
		"horizon past its begin":  {valueAfter(start, Tx{Horizon: 2}), Verdict{Fate: Expired, Position: 2}},
		"horizon at its begin":    {valueAfter(start, Tx{Horizon: 1}), Verdict{}},
		"itself in a void entry":  {valueAfter(genesis(), own), Verdict{}},
		"a rival in a void entry": {valueAfter(genesis(), rival), Verdict{}},
		"bytes that are no entry": {NewValue([]byte{0xff}), Verdict{}},
	} {
		_, record := start.Append(test.value)
		for _, r := range []*Record{record, record.At(2)} {
			w := NewValidator(&own)
			if got := w.See(r); got != test.want || (w.Through == 2) != (got.Fate == Open) {
				t.Errorf("%s: got %+v through %d, want %+v", name, got, w.Through, test.want)
			}
		}
	}
}

func TestValidatorRefusesAGap(t *testing.T) {
	defer func() {
		if recover() == nil {
			t.Error("a validator passed over position 1")
		}
	}()
	w := NewValidator(&Tx{})
	w.See(&Record{Position: 2})
}

// mostThatFollow tries every order of every subset.
func mostThatFollow(list, candidates []Tx) int {
	most := len(list)
	for i, tx := range candidates {
		if !conflicts(list, tx) {
			most = max(most, mostThatFollow(append(slices.Clip(list), tx), slices.Delete(slices.Clone(candidates), i, i+1)))
		}
	}
	return most
}

func TestCombine(t *testing.T) {
	for name, sizes := range map[string][2]int{"exact": {1, exactCandidates + 1}, "greedy": {exactCandidates + 2, 20}} {
		t.Run(name, rapid.MakeCheck(func(t *rapid.T) {
			txs, ch := drawTxs(t, sizes[0], sizes[1]), genesis()
			elsewhere, _ := ch.Append(valueAfter(ch))
			// The votes repeat transactions, the combiner's own among them.
			voted := []Value{valueAfter(ch, txs[len(txs)/2:]...), valueAfter(elsewhere, Tx{ID: id(99)}), valueAfter(ch, txs...)}
			got := Combine(ch, &txs[0], voted)

			taken := map[ID]bool{id(99): true}
			for i, tx := range got {
				if taken[tx.ID] || conflicts(got[:i], tx) || i == 0 && tx.ID != txs[0].ID {
					t.Fatalf("transaction %d of %+v cannot be there", i, got)
				}
				taken[tx.ID] = true
			}
			for _, tx := range txs {
				if !taken[tx.ID] && !conflicts(got, tx) {
					t.Fatalf("%+v could follow", tx)
				}
			}
			if name == "exact" && len(got) != mostThatFollow(txs[:1], txs[1:]) {
				t.Fatalf("combined %d, and %d are possible", len(got), mostThatFollow(txs[:1], txs[1:]))
			}
		}))
	}
}

func TestCombineStaysWithinTheLimitAndRespectsFences(t *testing.T) {
	for _, candidates := range []int{exactCandidates, exactCandidates + 1} {
		var large []Tx
		for i := range candidates + 1 {
			large = append(large, Tx{ID: id(i), Writes: []Write{{Value: make([]byte, MaxTx/3-txOverhead-itemOverhead)}}})
		}
		if got := Combine(genesis(), &large[0], []Value{valueAfter(genesis(), large...)}); len(got) != 3 {
			t.Errorf("of %d candidates, %d fit where 3 should", candidates, len(got))
		}
		voted := make([]Tx, candidates)
		for i := range voted {
			voted[i].ID = id(i)
		}
		if got := Combine(genesis(), &Tx{ID: id(99), Fence: &voted[0].ID}, []Value{valueAfter(genesis(), voted...)}); len(got) != candidates {
			t.Errorf("a fence and %d candidates, one of them fenced, gave %d", candidates, len(got))
		}
	}
}

package txlog

import (
	"bytes"
	"errors"
	"maps"
	"math"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/paxoscp/paxoscp/internal/codec"
)

type cells map[Cell]string

func fullTable() cells {
	table := cells{}
	for _, key := range keys {
		for _, attr := range attrs {
			table[Cell{key, attr}] = "old"
		}
	}
	return table
}

func (c cells) apply(w Write) {
	switch w.Kind {
	case Put:
		c[Cell{w.Key, w.Attr}] = string(w.Value)
	case DeleteAttr:
		delete(c, Cell{w.Key, w.Attr})
	case DeleteRow:
		maps.DeleteFunc(c, func(cell Cell, _ string) bool { return cell.Key == w.Key })
	}
}

func TestFoldGivesOneFinalWritePerCell(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		entry, want, got := Entry{Txs: drawTxs(t, 0, 12)}, fullTable(), fullTable()
		for _, tx := range entry.Txs {
			for _, w := range tx.Writes {
				want.apply(w)
			}
		}
		// A row's tombstone hides only older cells, as if it came first.
		for _, tombstones := range []bool{true, false} {
			seen := map[Cell]bool{}
			for _, w := range entry.Fold() {
				if (w.Kind == DeleteRow) != tombstones {
					continue
				}
				if seen[Cell{w.Key, w.Attr}] {
					t.Fatalf("%+v is not the only write of its cell", w)
				}
				seen[Cell{w.Key, w.Attr}] = true
				got.apply(w)
			}
		}
		if !maps.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

func TestSizeBoundsTheEncoding(t *testing.T) {
	text := strings.Repeat("x", MaxValue)
	// Each length is at an edge of the varint that holds it.
	upTo := func(t *rapid.T, limit int) string {
		return text[:min(limit, rapid.SampledFrom([]int{0, 1, 127, 128, 16383, 16384, MaxValue}).Draw(t, "length"))]
	}
	rapid.Check(t, func(t *rapid.T) {
		tx := Tx{ID: ID{Begin: math.MaxUint64}, Horizon: math.MaxUint64}
		for range rapid.IntRange(0, 3).Draw(t, "items") {
			tx.Writes = append(tx.Writes, Write{Kind: anyWrite.Draw(t, "write").Kind, Key: upTo(t, MaxKey), Attr: upTo(t, MaxAttr), Value: []byte(upTo(t, 16384))})
			tx.Reads.Cells = append(tx.Reads.Cells, Cell{upTo(t, MaxKey), upTo(t, MaxAttr)})
			tx.Reads.Ranges = append(tx.Reads.Ranges, Range{upTo(t, MaxKey+1), upTo(t, MaxKey+1)})
		}
		if adds := len(valueAfter(Chain{}, tx).Bytes) - len(valueAfter(Chain{}).Bytes); adds > tx.Size() {
			t.Fatalf("a transaction of size %d adds %d bytes to an entry", tx.Size(), adds)
		}
	})
	largest := Write{Kind: DeleteAttr, Key: text[:MaxKey], Attr: text[:MaxAttr], Value: []byte(text)}
	if adds := len(codec.Marshal(&Tx{Writes: []Write{largest}})) - len(codec.Marshal(&Tx{})); adds > largest.Size() {
		t.Errorf("a write of size %d adds %d bytes", largest.Size(), adds)
	}
}

func TestCheckRefusesWhatNoClientSends(t *testing.T) {
	large := Write{Value: make([]byte, MaxValue)}
	for want, tx := range map[string]Tx{
		"kind of write":                {Writes: []Write{{Kind: DeleteRow + 1}}},
		"key is 4097 bytes":            {Writes: []Write{{Key: strings.Repeat("k", MaxKey+1)}}},
		"attribute name is 1025 bytes": {Writes: []Write{{Attr: strings.Repeat("a", MaxAttr+1)}}},
		"value is 1048577 bytes":       {Writes: []Write{{Value: make([]byte, MaxValue+1)}}},
		"the limit is 4194304":         {Writes: []Write{large, large, large, large}},
		"horizon":                      {Horizon: 1},
		"out of order":                 {Reads: ReadSet{Cells: []Cell{{Key: "b"}, {Key: "a"}}}},
		"read set":                     {Reads: ReadSet{Ranges: []Range{{"a", ""}, {"b", "c"}}}},
	} {
		if err := tx.Check(); err == nil || !strings.Contains(err.Error(), want) || errors.Is(err, ErrTooLarge) != strings.Contains(err.Error(), "limit") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestVoidEntryChangesOnlyTheDigest(t *testing.T) {
	start, _ := genesis().Append((&Entry{Prev: genesis().Digest, Granter: Voter{"a", 1}}).Value())
	entry := Entry{Prev: start.Digest, Granter: Voter{"b", 2}, Txs: []Tx{{Writes: []Write{{}, {}}, Horizon: 1, Sites: &Membership{Epoch: 2}}}}
	valid, record := start.Append(entry.Value())
	if record.Void || valid.Granter != entry.Granter || valid.Written != 2 || valid.Writes != 2 || valid.Horizon != 1 || valid.PendingAt != 2+Window {
		t.Errorf("a valid entry gave %+v", valid)
	}

	entry.Prev = genesis().Digest
	void, record := start.Append(entry.Value())
	want := genesis()
	want.Position, want.Digest = 2, Extend(start.Digest, entry.Value().Hash)
	if !record.Void || len(record.Entry.Txs) > 0 || !bytes.Equal(codec.Marshal(&void), codec.Marshal(&want)) || void.Digest == valid.Digest {
		t.Errorf("a void entry gave %+v", void)
	}
}

func TestGenesisCoversTheGroupAndItsMembers(t *testing.T) {
	if ch := genesis(); ch.Digest == Genesis("h", ch.Members).Digest || ch.Digest == Genesis("g", Membership{Epoch: 1}).Digest {
		t.Error("two different logs start with one digest")
	}
}

func TestChangeOfSitesTakesOneWindow(t *testing.T) {
	change := func(ch Chain, to Epoch) Chain {
		ch, _ = ch.Append(valueAfter(ch, Tx{Sites: &Membership{Epoch: to}}))
		return ch
	}
	ch := change(genesis(), 2)
	for ch.Position < Window {
		if ch.Members.Epoch != 1 || ch.MembersAt(Window).Epoch != 1 || ch.MembersAt(Window+1).Epoch != 2 {
			t.Fatalf("at position %d: %+v", ch.Position, ch)
		}
		ch = change(ch, 3) // ignored while one is pending
	}
	if ch = change(change(ch, 1), 2); ch.Members.Epoch != 2 || ch.PendingAt != 0 {
		t.Fatalf("after the window and two stale changes: %+v", ch)
	}
}

func TestIDText(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := ID{Position(rapid.Uint64Max(1<<62-1).Draw(t, "begin")), rapid.Make[Nonce]().Draw(t, "nonce")}
		text := want.Text("g")
		for _, form := range []string{text, strings.ToUpper(text)} {
			if got, err := ParseID("g", form); got != want || err != nil {
				t.Fatalf("%s parsed as %v, %v", form, got, err)
			}
		}
		at := rapid.IntRange(0, len(text)-1).Draw(t, "typo")
		typo := text[:at] + rapid.SampledFrom([]string{"", "0", "7", "f", "-", " ", "00"}).Draw(t, "typed") + text[at+1:]
		if _, err := ParseID("g", typo); err == nil && typo != text {
			t.Fatalf("%q passes for %q", typo, text)
		}
		if _, err := ParseID("h", text); err == nil {
			t.Fatalf("%q passes in another group", text)
		}
	})
}

// Whatever bytes are chosen, every site must be able to append and judge them.
func FuzzEntry(f *testing.F) {
	fenced := id(1)
	f.Add([]byte{})
	f.Add(valueAfter(genesis()).Bytes)
	f.Add(valueAfter(genesis(),
		Tx{ID: id(1), Reads: ReadSet{[]Cell{{"a", "x"}}, []Range{Row("b"), {"c", ""}}}, Writes: []Write{{Key: "a", Attr: "x", Value: []byte("1")}, {Kind: DeleteRow, Key: "a"}}},
		Tx{ID: id(2), Fence: &fenced, Horizon: 1, Sites: &Membership{2, []Member{{Voter{"a", 1}, []string{"a:1"}}}}},
	).Bytes)
	f.Fuzz(func(t *testing.T, b []byte) {
		ch, record := genesis().Append(NewValue(b))
		if ch.Position != 1 || record.Void && len(record.Entry.Txs) > 0 || uint64(len(record.Entry.Fold())) > ch.Writes {
			t.Fatalf("got %+v and %+v", ch, record)
		}
		for _, tx := range record.Entry.Txs {
			tx.ID.Begin = 0
			if w := NewValidator(&tx); w.See(record).Position > 1 {
				t.Fatal("a verdict from beyond the log")
			}
		}
		Combine(genesis(), &Tx{}, []Value{record.Value})
		if again := record.Entry.Value(); again.Hash != new(again.Entry()).Value().Hash {
			t.Fatalf("%x does not survive a round trip", again.Bytes)
		}
	})
}

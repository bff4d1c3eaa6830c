package storetest

import (
	"fmt"
	"math"
	"strings"
	"sync"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// checkWindows reads a row in every window within bounds.
func (f fixture) checkWindows(bounds store.Window, key string, attrs ...string) {
	f.Helper()
	for base := bounds.Base; base <= bounds.At; base++ {
		for p := base; p <= bounds.At; p++ {
			f.checkWindow(store.Window{Base: base, At: p}, key, attrs...)
		}
	}
}

func testWindows(f fixture) {
	f.checkWindow(at(maxPosition), "k", "a")
	f.write(put(6, "k", "a", "six"), deleteAttr(4, "k", "a"), put(3, "k", "b", ""))
	f.write(put(2, "k", "a", "two"), put(2, "k", "a", "two"), deleteAttr(1, "k", "c"), put(5, "l", "a", "five"))
	f.write(put(6, "k", "a", "six"), deleteAttr(4, "k", "a"))
	f.checkWindows(at(7), "k", "a", "b", "c", "d")
	f.checkGet(at(7), "k", "b")
	f.checkGet(at(7), "j", "a")
}

func testRowTombstones(f fixture) {
	// A tombstone spares the cells at its own position, whichever is written first.
	f.write(put(3, "k", "before", "3"))
	f.write(deleteRow(3, "k"), put(3, "k", "with", "3"))
	f.write(put(3, "k", "after", "3"), put(1, "k", "", "1"), put(2, "k", "with", "2"), put(1, "k", "old", "1"))
	f.write(put(6, "k", "old", "6"), deleteRow(5, "k"), deleteRow(1, "none"), put(1, "k\x00", "", "1"), put(1, "", "", "1"))
	// Fields that a kind does not use make no difference.
	f.write(
		store.Version{Kind: store.DeleteRow, Position: 7, Key: "k", Attr: "with", Value: []byte("unused")},
		store.Version{Kind: store.DeleteAttr, Position: 7, Key: "", Value: []byte("unused")},
	)
	f.checkWindows(at(7), "k", "", "after", "before", "old", "with")
	for p := store.Position(2); p <= 7; p++ {
		f.checkGet(at(p), "k", "old")
		f.checkScan(at(p), store.Span{From: store.Cursor{Key: "k", Attr: "c"}}, store.Limit{Rows: 1, Bytes: 1})
	}
}

func testAwkwardBytes(f fixture) {
	var puts, deletes []store.Version
	for i, key := range awkward {
		for j, attr := range awkward {
			puts = append(puts, put(1, key, attr, awkward[(i+j)%len(awkward)]))
			if (i+j)%3 == 0 {
				deletes = append(deletes, deleteAttr(2, key, attr))
			}
		}
		if i%2 == 0 {
			deletes = append(deletes, deleteRow(3, key))
		}
	}
	f.write(puts...)
	f.write(deletes...)
	for p := store.Position(1); p <= 3; p++ {
		f.checkScan(at(p), store.Span{}, store.Limit{Rows: 5, Bytes: 1000})
	}
	for i, key := range awkward {
		f.checkGet(at(1), key, awkward...)
		f.checkGet(at(3), key, awkward[i])
		f.checkScan(at(2), wholeRow(key), roomy)
		f.checkScan(at(3), store.Span{From: store.Cursor{Key: key, Attr: key}, To: awkward[(i+3)%len(awkward)]}, roomy)
	}
	f.collect(at(3), 1000)
	f.checkScan(at(3), store.Span{}, roomy)
}

// Nothing done to a group shows in another, whatever their names.
func testGroups(f fixture) {
	var groups []fixture
	for _, name := range awkward {
		g := f.in(store.Group(name))
		g.append(1, name+"1", name+"2")
		g.write(put(1, "", "", name), put(1, "\x00", "", name), put(1, "a", "", name), put(1, "\xff", "\xff", name))
		g.write(deleteRow(2, "a"), put(2, "", "", "new"))
		groups = append(groups, g)
	}
	for i := 0; i < len(groups); i += 2 {
		f.must(f.store.Trim(f.Context(), groups[i].group, maxPosition))
		groups[i].collect(at(2), 1000)
	}
	for i, g := range groups {
		if i%2 == 0 {
			g.checkEntries(1, maxPosition, 100)
			g.checkWindow(at(2), "", "")
		} else {
			g.write(put(1, "late", "", "v"))
			g.checkEntries(1, maxPosition, 100, awkward[i]+"1", awkward[i]+"2")
			g.checkWindow(at(1), "", "")
		}
	}
}

// A ledger's name is longer than a group's, and its rows are apart from all others.
func testLedgers(f fixture) {
	var spaces []fixture
	for i, name := range []store.Group{"ledgers", "%ledger/ledgers", "ledgers\x03", store.Group(strings.Repeat("%", maxGroup))} {
		for _, space := range []fixture{f.in(name), f.in(name.Ledger())} {
			space.write(put(1, "00001", "0", strings.Repeat("v", len(spaces))), deleteRow(2, "00001"), put(2, "00001", "0", string(name[:i+1])))
			spaces = append(spaces, space)
		}
	}
	spaces[0].collect(store.Window{Base: 3, At: 3}, 1000)
	spaces[3].collect(at(2), 1000)
	spaces[3].checkWindow(at(2), "", "")
	for _, untouched := range append(spaces[4:], spaces[1], spaces[2]) {
		untouched.checkWindow(at(1), "", "")
	}
}

func testLimits(f fixture) {
	entry, value := string(noise(maxEntry)), string(noise(maxValue))
	for _, fill := range []string{"\x00", "\xff"} {
		g := f.in(store.Group(strings.Repeat(fill, maxGroup)))
		key, attr := strings.Repeat(fill, maxKey), strings.Repeat(fill, maxAttr)
		g.write(put(1, key, attr, value), put(maxPosition, key, attr, "last"), put(1, key[1:], attr[1:], value[1:]),
			deleteRow(maxPosition-1, key))
		for _, w := range []store.Window{at(1), at(maxPosition - 1), {Base: maxPosition, At: maxPosition}} {
			g.checkGet(w, key, attr)
			g.checkScan(w, store.Span{}, store.Limit{Rows: math.MaxInt, Bytes: math.MaxInt})
		}
		g.checkScan(at(1), wholeRow(key), store.Limit{Rows: 1, Bytes: 1})

		record := store.RecordKey(strings.Repeat(fill, maxRecordKey))
		g.checkSwap(true, record, 0, "head", slot(store.Slots-1, entry))
		g.checkRecord(record, 1, "head", slot(store.Slots-1, entry))
		g.append(1, entry, "x")
		g.checkEntries(1, 2, maxEntry, entry)
	}
}

func testPaging(f fixture) {
	var versions []store.Version
	for r := range 12 {
		key := fmt.Sprintf("r%02d", r)
		for a := range 1 + r%4 {
			versions = append(versions, put(1, key, fmt.Sprint(a), "value!")) // 10 bytes a cell
		}
		if r >= 4 && r < 8 || r == 11 {
			versions = append(versions, deleteRow(2, key))
		}
	}
	f.write(append(versions, put(3, "r02", "9", "future"), put(3, "r02x", "0", "future"), deleteAttr(2, "r03", "1"))...)
	for _, rows := range []int{1, 2, 100} {
		for _, bytes := range []int{1, 10, 11, 30, 1000} {
			f.checkScan(at(2), store.Span{}, store.Limit{Rows: rows, Bytes: bytes})
		}
	}
	for _, span := range []store.Span{
		{From: store.Cursor{Key: "r02", Attr: "1"}, To: "r09"},
		{From: store.Cursor{Key: "r02", Attr: "z"}, To: "r03\x00"},
		{From: store.Cursor{Key: "r01x", Attr: "2"}, To: "r04"}, // the name binds only its own row
		{From: store.Cursor{Key: "r04"}, To: "r08"},
		{From: store.Cursor{Key: "r03"}, To: "r03"},
		{From: store.Cursor{Key: "r09"}, To: "r01"},
		{From: store.Cursor{Key: "z"}},
		{To: "r01"},
	} {
		f.checkScan(at(2), span, store.Limit{Rows: 2, Bytes: 25})
	}
}

// Stores step over short histories and seek over long ones, and may have a
// default cap on versions.
func testLongHistory(f fixture) {
	var versions []store.Version
	for p := store.Position(1); p <= 600; p++ {
		versions = append(versions, put(p, "hot", fmt.Sprint(p%2), fmt.Sprint(p)))
		if p%10 == 0 {
			versions = append(versions, deleteRow(p, "hot"))
		}
	}
	f.write(append(versions, put(1, "next", "0", "v"))...)
	for _, p := range []store.Position{1, 2, 255, 256, 300, 599, 600} {
		f.checkWindow(at(p), "hot", "0", "1")
	}
	f.collect(at(300), 1)
	for _, p := range []store.Position{300, 301, 600} {
		f.checkWindow(at(p), "hot", "0", "1")
	}
}

// Appliers that race through the same entries each see their own writes at once.
func testConcurrentWrites(f fixture) {
	const appliers, positions = 4, 25
	var wg sync.WaitGroup
	for range appliers {
		wg.Go(func() {
			for p := store.Position(1); p <= positions; p++ {
				value := fmt.Sprint(p)
				if err := f.store.Write(f.Context(), f.group, []store.Version{deleteRow(p, "k"), put(p, "k", "a", value)}); err != nil {
					f.Error(err)
					return
				}
				cells, err := f.store.Get(f.Context(), f.group, at(p), "k", []string{"a"})
				if err != nil || len(cells) != 1 || string(cells[0].Value) != value {
					f.Errorf("Get at %d, just written = %q, %v", p, cells, err)
					return
				}
			}
		})
	}
	wg.Wait()
}

package hbase

import (
	"fmt"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
	"github.com/paxoscp/paxoscp/txservice/store"
	"github.com/paxoscp/paxoscp/txservice/store/storetest"
)

func TestConformance(t *testing.T) {
	t.Parallel()
	storetest.Run(t, func(t *testing.T) store.Store { return mustOpen(t, hbasetest.Shared(t), nil) })
}

func TestRacingOpensShareOneStore(t *testing.T) {
	t.Parallel()
	url := hbasetest.Shared(t)
	var group errgroup.Group
	var winners atomic.Int32
	for range 4 {
		group.Go(func() error {
			s, err := Open(t.Context(), url, nil)
			if err != nil {
				return err
			}
			defer s.Close()
			won, err := s.Swap(t.Context(), "site", 0, store.Change{Head: []byte("mine")})
			if won {
				winners.Add(1)
			}
			return err
		})
	}
	must(t, group.Wait())
	equal(t, "winners", winners.Load(), 1)
}

// The test spells out format 1, as docs/hbase.md describes it.
func TestJavaClientReadsWhatWeWrote(t *testing.T) {
	t.Parallel()
	java, namespace := hbasetest.Connect(t, hbasetest.ZooKeeper(t, 0)), hbasetest.Namespace()
	s, ctx := mustOpen(t, java.URL(namespace), nil), t.Context()
	const marker = "\x00paxoscp:deleted"
	versions := []store.Version{
		put(1, "alice", "balance", "10"), put(2, "alice", "balance", "\xff\x00"),
		{Kind: store.DeleteAttr, Position: 3, Key: "alice", Attr: "balance"},
		put(4, "bob", "", marker), put(4, "bob", "note", ""),
		{Kind: store.DeleteRow, Position: 5, Key: "bob"},
	}
	must(t, s.Write(ctx, "bank", versions))
	must(t, s.Write(ctx, "a:%", versions[:1]))
	must(t, s.Append(ctx, "bank", 7, [][]byte{[]byte("entry")}))
	_, err := s.Swap(ctx, "key", 0, store.Change{Head: []byte("head"), Slots: []store.SlotValue{{Slot: 3, Value: []byte("vote")}}})
	must(t, err)

	// Each table begins with its one stamp.
	read := func(table, family string) []hbasetest.Cell {
		cells := java.Read(namespace + ":" + table)
		equal(t, "stamp", cells[0], plain("%stamp", family, "stamp", 1, cells[0].Value))
		equal(t, "size of the stamp", len(cells[0].Value), 32)
		return cells[1:]
	}
	equal(t, "data", read("data", "d"), []hbasetest.Cell{
		plain("a%3A%25:alice", "d", "balance", 1, "10"),
		plain("bank:alice", "d", "balance", 3, marker),
		plain("bank:alice", "d", "balance", 2, "\xff\x00"),
		plain("bank:alice", "d", "balance", 1, "10"),
		plain("bank:bob", "d", "", 5, marker),
		plain("bank:bob", "d", "\x00", 4, marker+"\x00"),
		plain("bank:bob", "d", "note", 4, ""),
	})
	equal(t, "log", read("log", "e"), []hbasetest.Cell{plain("bank:0000000000000000007", "e", "", 7, "entry")})
	equal(t, "records", read("records", "h"), []hbasetest.Cell{
		plain("key", "h", "head", 1, "head"),
		plain("key", "h", "rev", 1, "\x00\x00\x00\x00\x00\x00\x00\x01"),
		plain("key", "s", "03", 1, "vote"),
	})
	got, err := s.Get(ctx, "bank", store.Window{At: 4}, "bob", []string{""})
	must(t, err)
	equal(t, "a value that looks like a tombstone", got, []store.Cell{{Key: "bob", Value: []byte(marker)}})
}

func TestUnsafeTablesAreRefused(t *testing.T) {
	t.Parallel()
	java, namespace := hbasetest.Connect(t, hbasetest.ZooKeeper(t, 0)), hbasetest.Namespace()
	refused := func(namespace string, words ...string) {
		t.Helper()
		_, err := Open(t.Context(), java.URL(namespace), nil)
		mentions(t, err, words...)
	}
	must(t, mustOpen(t, java.URL(namespace), nil).Close())
	for _, c := range []struct{ table, family, setting, unsafe, safe string }{
		{"data", "d", "VERSIONS", "1000", unlimited},
		{"log", "e", "TTL", "86400", unlimited},
		{"data", "d", "NEW_VERSION_BEHAVIOR", "true", "false"},
	} {
		table := namespace + ":" + c.table
		java.Alter(table, c.family, c.setting, c.unsafe)
		refused(namespace, table, c.setting, c.unsafe, "alter")
		java.Alter(table, c.family, c.setting, c.safe)
	}
	s := mustOpen(t, java.URL(namespace), nil)
	java.DropFamily(namespace+":records", "s")
	_, err := s.LoadSlot(t.Context(), "key", 0)
	wantDamage(t, err, namespace+":records has lost its family s")
	_, err = Open(t.Context(), java.URL(namespace), nil)
	wantDamage(t, err, namespace+":records has lost its family s")

	other := hbasetest.Namespace()
	java.CreateTable(other+":records", []string{"h", "s"})
	refused(other, "not a paxoscp table")
}

func TestWideRowIsReadWhole(t *testing.T) {
	t.Parallel()
	s := mustOpen(t, hbasetest.Shared(t), nil)
	for _, width := range []int{maxGetCells - 1, maxGetCells, maxGetCells + 1, 3000} {
		key := fmt.Sprint(width)
		versions := []store.Version{{Kind: store.DeleteRow, Position: 1, Key: key}}
		for i := range width {
			versions = append(versions, put(1, key, fmt.Sprint(i), "v"))
		}
		must(t, s.Write(t.Context(), "g", versions))
		cells := scanAll(t, s, 1, store.Span{From: store.Cursor{Key: key}, To: key + "\x00"}, store.Limit{Rows: 1, Bytes: 1 << 20})
		equal(t, "cells", len(cells), width)
	}

	// A page gives up on a long run of deleted rows, and the next one goes on.
	versions := []store.Version{put(1, "z", "a", "last")}
	for i := range 3 * maxDeadRows {
		versions = append(versions, store.Version{Kind: store.DeleteRow, Position: 1, Key: fmt.Sprint("dead", i)})
	}
	must(t, s.Write(t.Context(), "g", versions))
	span, limit := store.Span{From: store.Cursor{Key: "d"}}, store.Limit{Rows: 1, Bytes: 100}
	page, err := s.Scan(t.Context(), "g", store.Window{At: 1}, span, limit)
	must(t, err)
	equal(t, "the first page is empty and not the last", page.More && page.Cells == nil, true)
	equal(t, "cells", scanAll(t, s, 1, span, limit), []store.Cell{{Key: "z", Attr: "a", Value: []byte("last")}})
}

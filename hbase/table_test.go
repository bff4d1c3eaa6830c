package hbase

import (
	"fmt"
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
)

func TestTableCells(t *testing.T) {
	t.Parallel()
	java, name := hbasetest.Connect(t, hbasetest.ZooKeeper(t, 0)), hbasetest.Namespace()
	// Commas matter to hbase:meta, and the region from "n" to "p" stays empty.
	java.CreateTable(name, []string{"b", "a"}, "\x00,\xff", "huge", "n", "p")
	java.CreateTable(name+"-", []string{"a"}, "c")
	var want []TableCell
	var cells []hbasetest.Cell
	for _, key := range []string{"\x00", "\x00,\xff", "h", "huge", "p", "\xff\xff"} {
		width, size := 2, 0
		if key == "huge" {
			width, size = 12, 200<<10
		}
		for _, family := range []string{"a", "b"} {
			for i := range width {
				qualifier, value := strings.Repeat("\x00", i), fmt.Sprint(key, family, i, strings.Repeat("v", size))
				cells = append(cells, plain(key, family, qualifier, 9, value), plain(key, family, qualifier, 8, "old"))
				want = append(want, TableCell{key, family, qualifier, []byte(value)})
			}
		}
	}
	java.Put(name, cells...)

	table, err := OpenTable(t.Context(), java.URL(name), nil)
	must(t, err)
	defer table.Close()
	equal(t, "families", table.Families(), []string{"a", "b"})
	for from, skipped := range map[string]int{"": 0, "h": 8, "h\x00": 12, "o": 36, "\xff\xff": 40} {
		var got []TableCell
		for cell, err := range table.Cells(t.Context(), from) {
			must(t, err)
			got = append(got, cell)
		}
		equal(t, fmt.Sprintf("cells from %q", from), got, want[skipped:])
	}

	for _, missing := range []string{"absent", "no_namespace:absent"} {
		_, err = OpenTable(t.Context(), java.URL(missing), nil)
		mentions(t, err, java.ZooKeeper(), "no table "+missing)
	}
}

func TestStoreIsNotAnOrdinaryTable(t *testing.T) {
	t.Parallel()
	url := hbasetest.Shared(t)
	mustOpen(t, url, nil)
	_, err := OpenTable(t.Context(), url+":data", nil)
	mentions(t, err, "part of a paxoscp store")
}

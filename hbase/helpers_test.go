package hbase

import (
	"bytes"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/hbase/internal/rpc"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
	"github.com/paxoscp/paxoscp/txservice/store"
)

func mustOpen(t testing.TB, url string, dial rpc.Dialer) *Store {
	t.Helper()
	s, err := open(t.Context(), url, nil, dial)
	must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

// unguarded makes a store ignore stamps, as releases without them do.
func unguarded(s *Store) *Store {
	s.rows = s.rows.(*guard).client
	return s
}

// kill ends a store as SIGKILL would, with no last word to HBase.
func kill(s *Store) { s.rows.(*guard).stop(rpc.ErrClosed) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s:\n got %.2000s\nwant %.2000s", what, fmt.Sprintf("%#v", got), fmt.Sprintf("%#v", want))
	}
}

func mentions(t testing.TB, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Errorf("got error %v, want one that mentions %q", err, word)
		}
	}
}

func put(position store.Position, key, attr, value string) store.Version {
	return store.Version{Position: position, Key: key, Attr: attr, Value: []byte(value)}
}

func plain(row, family, qualifier string, timestamp int64, value string) hbasetest.Cell {
	return hbasetest.Cell{Row: row, Family: family, Qualifier: qualifier, Timestamp: timestamp, Value: value}
}

// scanAll reads every page of a span of group "g".
func scanAll(t testing.TB, s *Store, at store.Position, span store.Span, limit store.Limit) (cells []store.Cell) {
	t.Helper()
	for {
		page, err := s.Scan(t.Context(), "g", store.Window{At: at}, span, limit)
		must(t, err)
		if cells = append(cells, page.Cells...); !page.More {
			return cells
		}
		span.From = page.Next
	}
}

// megabytes returns distinct values of 1 MiB.
func megabytes(n int) [][]byte {
	values := make([][]byte, n)
	for i := range values {
		values[i] = bytes.Repeat([]byte{byte(1 + i)}, 1<<20)
	}
	return values
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}

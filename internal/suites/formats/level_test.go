package formats

import (
	"os"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// store2 returns a copy of the store of format 2: that of format 1 after an upgrade.
func store2(t *testing.T) string {
	return unpacked(t, "store2.tar.gz", func(dir string) {
		must(t, os.CopyFS(dir, os.DirFS(store1(t))))
		s := startSite(t, dir)
		_, err := s.admin.Upgrade(s.ctx)
		must(t, err)
		s.stop()
	})
}

// identity returns the format of a store's identity, and the numbers of its fields.
func identity(t *testing.T, dir string) (format byte, fields map[protowire.Number]bool) {
	s := openStore(t, dir)
	defer s.Close()
	record, err := s.Load(t.Context(), "site")
	must(t, err)
	fields = map[protowire.Number]bool{}
	for rest := record.Head; len(rest) > 0; {
		number, _, size := protowire.ConsumeField(rest)
		must(t, protowire.ParseError(size))
		fields[number], rest = true, rest[size:]
	}
	return record.Head[1], fields
}

func TestStore1StaysAtFormat1(t *testing.T) {
	dir := store1(t)
	s := startSite(t, dir)
	s.commit(txclient.Leader, "new", func(tx *txclient.Tx) error { return put(tx, "k", "a", "1") })
	equal(t, "rows that the first release does not know", s.systemRow("level", new(wire.LevelRecord)), false)
	s.stop()
	format, fields := identity(t, dir)
	equal(t, "format", format, 1)
	equal(t, "has fields 3, 9 and 10", []bool{fields[3], fields[9], fields[10]}, []bool{true, false, false})
}

func TestStore2KeepsItsLevelAndData(t *testing.T) {
	dir := store2(t)
	format, fields := identity(t, dir)
	equal(t, "format", format, 2)
	equal(t, "has fields 3, 9 and 10", []bool{fields[3], fields[9], fields[10]}, []bool{false, true, true})

	s := startSite(t, dir)
	raised := wire.LevelRecord{Level: 2, Serial: 2}
	var row wire.LevelRecord
	s.systemRow("level", &row)
	equal(t, "the system group's record", row, raised)
	equal(t, "the store's copy", s.ask(&wire.Request{Hello: &wire.Hello{}}).Site.Level, raised)
	equal(t, "rows", s.cells(led, 4), []cell{{"alice", "balance", "70"}, {"alice", "name", "Alice"}, {"bob", "balance", "30"}})
	s.commit(txclient.Leader, "new", func(tx *txclient.Tx) error { return put(tx, "k", "a", "1") })
	found, err := s.admin.Verify(s.ctx, admin.VerifyOptions{})
	must(t, err)
	equal(t, "groups", found.Groups, 4)
}

// systemRow decodes a row of the system group, and reports whether it exists.
func (s *site) systemRow(key string, into codec.Message) bool {
	at := s.ask(&wire.Request{Begin: &wire.Begin{Confirm: true}}).Chain.Position
	cells := s.ask(&wire.Request{Read: &wire.Read{At: at, From: txlog.Cell{Key: key}, Attrs: []string{""}}}).Page.Cells
	if len(cells) == 0 {
		return false
	}
	must(s.t, codec.Unmarshal(cells[0].Value, into))
	return true
}

package formats

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// store1 returns a copy of the store of format 1 in embedded layout 1.
func store1(t *testing.T) string {
	return unpacked(t, "store1.tar.gz", func(dir string) { writeStore(t, dir) })
}

type cell struct{ key, attr, value string }

// cells reads a whole group at a position, from the store.
func (s *site) cells(group txlog.Group, at txlog.Position) (all []cell) {
	s.t.Helper()
	for next := new(txlog.Cell); next != nil; {
		page := s.ask(&wire.Request{Group: group, Read: &wire.Read{At: at, From: *next}}).Page
		for _, c := range page.Cells {
			all = append(all, cell{c.Key, c.Attr, string(c.Value)})
		}
		next = page.Next
	}
	return all
}

// log sums up the retained entries up to the fixture's last. A service that
// finishes an open vote may add a no-op after that.
func (s *site) log(group txlog.Group, last txlog.Position) (lines []string) {
	s.t.Helper()
	for e, err := range s.admin.Log(s.ctx, group, 0) {
		must(s.t, err)
		if e.Position > last {
			break
		}
		line := fmt.Sprint(e.Position)
		if e.Void {
			line += " void"
		}
		if site := e.Entry.Granter.Site; site != "" {
			line += " granter=" + site
		}
		for _, tx := range e.Entry.Txs {
			switch {
			case tx.Fence != nil:
				line += fmt.Sprintf(" fence=%d", tx.Fence.Begin)
			case tx.Horizon != 0:
				line += fmt.Sprintf(" horizon=%d", tx.Horizon)
			default:
				line += fmt.Sprintf(" cells=%d ranges=%d writes=%d", len(tx.Reads.Cells), len(tx.Reads.Ranges), len(tx.Writes))
			}
		}
		lines = append(lines, line)
	}
	return lines
}

func TestStore1KeepsItsLogsAndVersions(t *testing.T) {
	s := startSite(t, store1(t))
	var groups []txlog.Group
	for tip, err := range s.admin.Groups(s.ctx) {
		must(t, err)
		groups = append(groups, tip.Group)
	}
	equal(t, "groups", groups, []txlog.Group{txlog.System, binary, abandoned, led})

	equal(t, "the leader's log", s.log(led, 4), []string{"3 horizon=2", "4 cells=1 ranges=0 writes=4"})
	equal(t, "rows at the horizon", s.cells(led, 2), []cell{
		{"alice", "balance", "90"}, {"alice", "name", "Alice"}, {"alice", "note", "new"}, {"bob", "balance", "10"}, {"carol", "balance", "0"},
	})
	equal(t, "rows after tombstones", s.cells(led, 4), []cell{{"alice", "balance", "70"}, {"alice", "name", "Alice"}, {"bob", "balance", "30"}})

	equal(t, "the log of paxos-cp", s.log(binary, 3), []string{
		"1 granter=a cells=0 ranges=0 writes=3", "2 granter=a cells=0 ranges=1 writes=3", "3 granter=a fence=2",
	})
	equal(t, "old binary rows", s.cells(binary, 1), []cell{{"", "", ""}, {"\x00\x01", "\x01\x00", "\x00\xff"}, {"again", "old", "1"}})
	equal(t, "binary rows", s.cells(binary, 3), []cell{{"", "", ""}, {"\x00\x01", "\x01\x00", "\x00\xff"}, {"again", "new", "2"}, {"\xff", "empty", ""}})

	equal(t, "the abandoned log", s.log(abandoned, 2), []string{"1 void cells=0 ranges=0 writes=1", "2 cells=0 ranges=0 writes=1"})
	equal(t, "abandoned rows", s.cells(abandoned, 2), []cell{{"voted", "a", "1"}})
}

// Without this, a fixture whose vote was already decided would pass the other tests.
func TestStore1HoldsAVoteAboveItsFloor(t *testing.T) {
	s := openStore(t, store1(t))
	defer s.Close()
	record, err := s.Load(t.Context(), "acceptor/"+abandoned)
	must(t, err)
	var acceptor paxos.Acceptor
	must(t, codec.Unmarshal(record.Head, &acceptor))
	slot, err := s.LoadSlot(t.Context(), "acceptor/"+abandoned, 2)
	must(t, err)
	equal(t, "floor", acceptor.Floor.Position, 1)
	equal(t, "votes", acceptor.Votes, []paxos.Vote{paxos.VoteFor(2, ballot, txlog.NewValue(slot))})
	entries, err := s.Entries(t.Context(), abandoned, 1, 2, 1<<20)
	must(t, err)
	equal(t, "decided entries", len(entries), 1)
}

func TestStore1SettlesOutcomes(t *testing.T) {
	dir := store1(t)
	text, err := os.ReadFile(filepath.Join(dir, receiptsFile))
	must(t, err)
	var r receipts
	must(t, json.Unmarshal(text, &r))
	s := startSite(t, dir)
	client := s.client(txclient.Leader)
	for _, c := range []struct {
		group    string
		id       txclient.ID
		position txclient.Position
	}{{led, r.Leader, 4}, {binary, r.PaxosCP, 2}, {abandoned, r.Voted, 2}} {
		result, err := client.Outcome(s.ctx, c.group, c.id)
		must(t, err)
		equal(t, "the position of "+string(c.id), result.Position, c.position)
	}
	if _, err := client.Outcome(s.ctx, led, r.Collected); !errors.Is(err, txclient.ErrTooOld) {
		t.Errorf("a collected id gave %v", err)
	}
}

func TestStore1CommitsAndVerifies(t *testing.T) {
	s := startSite(t, store1(t))
	for _, protocol := range []txclient.Protocol{txclient.Paxos, txclient.PaxosCP, txclient.Leader} {
		for _, group := range []string{led, binary, abandoned, "new"} {
			s.commit(protocol, group, func(tx *txclient.Tx) error { return put(tx, string(protocol), "a", "1") })
		}
	}
	found, err := s.admin.Verify(s.ctx, admin.VerifyOptions{})
	must(t, err)
	equal(t, "groups", found.Groups, 4)
	equal(t, "rows", found.Rows, 2+4+1+4*3)
}

func TestNewerStoreFormatIsRefused(t *testing.T) {
	s := openStore(t, store1(t))
	defer s.Close()
	record, err := s.Load(t.Context(), "site")
	must(t, err)
	equal(t, "the identity's first field", record.Head[:2], []byte{0x08, 1})
	// Only the first field of a later format need decode.
	_, err = s.Swap(t.Context(), "site", record.Revision, store.Change{Head: []byte{0x08, 99, 0xff}})
	must(t, err)
	_, err = txservice.Start(onNetwork(t), txservice.Options{Cluster: config, Site: "a", Store: s})
	if err == nil || !strings.Contains(err.Error(), "format 99") {
		t.Errorf("got %v", err)
	}
}

package formats

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// The groups of a store fixture.
const (
	// led was written through a leader, and its first entries are collected.
	led = "bank"
	// binary was written by paxos-cp, with names and values that are not text.
	binary = "\x00\x01\xff:%"
	// abandoned holds what dead clients leave: a void entry and an open vote.
	abandoned = "abandoned"
)

// receipts are the ids that the fixture's clients were given. They lie beside the store.
type receipts struct{ Collected, Leader, PaxosCP, Voted txclient.ID }

const receiptsFile = "receipts.json"

func put(tx *txclient.Tx, key, attr, value string) error { return tx.Put(key, attr, []byte(value)) }

// writeStore fills a store in two runs of its service, so that Pebble has the
// first in a table and the second in its write-ahead log.
func writeStore(t *testing.T, dir string) {
	var r receipts
	s := startSite(t, dir)
	r.Collected = s.commit(txclient.Leader, led, func(tx *txclient.Tx) error {
		return errors.Join(put(tx, "alice", "balance", "100"), put(tx, "alice", "name", "Alice"), put(tx, "alice", "note", "new"),
			put(tx, "bob", "balance", "0"), put(tx, "carol", "balance", "0"), put(tx, "dave", "balance", "0"))
	}).ID
	s.commit(txclient.Leader, led, func(tx *txclient.Tx) error {
		return errors.Join(put(tx, "alice", "balance", "90"), put(tx, "bob", "balance", "10"), tx.DeleteRow("dave"))
	})
	_, err := s.admin.Collect(s.ctx, []txlog.Group{led}, 0, func(admin.Collected) {})
	must(t, err)
	s.commit(txclient.PaxosCP, binary, func(tx *txclient.Tx) error {
		return errors.Join(put(tx, "", "", ""), put(tx, "\x00\x01", "\x01\x00", "\x00\xff"), put(tx, "again", "old", "1"))
	})
	s.stop()

	s = startSite(t, dir)
	r.Leader = s.commit(txclient.Leader, led, func(tx *txclient.Tx) error {
		_, err := tx.Get("alice", "balance")
		return errors.Join(err, put(tx, "alice", "balance", "70"), put(tx, "bob", "balance", "30"), tx.Delete("alice", "note"), tx.DeleteRow("carol"))
	}).ID
	r.PaxosCP = s.commit(txclient.PaxosCP, binary, func(tx *txclient.Tx) error {
		_, err := tx.GetRow("again")
		return errors.Join(err, tx.DeleteRow("again"), put(tx, "again", "new", "2"), put(tx, "\xff", "empty", ""))
	}).ID
	if _, err := s.client(txclient.PaxosCP).Outcome(s.ctx, binary, txclient.ID(txlog.ID{Begin: 2}.Text(binary))); !errors.Is(err, txclient.ErrConflict) {
		t.Fatalf("fencing gave %v", err)
	}
	s.abandon("void", func(e *txlog.Entry) { e.Prev = txlog.Hash{} })
	r.Voted = s.abandon("voted", func(*txlog.Entry) {})
	s.stop()

	text, err := json.Marshal(r)
	must(t, err)
	must(t, os.WriteFile(filepath.Join(dir, receiptsFile), text, 0o600))
}

// abandon gets a vote for an entry that writes one row, and announces nothing.
// The position that it asks for first settles the one abandoned before.
func (s *site) abandon(key string, edit func(*txlog.Entry)) txclient.ID {
	chain := s.ask(&wire.Request{Group: abandoned, Begin: &wire.Begin{Confirm: true}}).Chain
	tx := txlog.Tx{ID: txlog.ID{Begin: chain.Position}, Writes: []txlog.Write{{Key: key, Attr: "a", Value: []byte("1")}}}
	entry := txlog.Entry{Prev: chain.Digest, Time: time.Now().UnixMilli(), Txs: []txlog.Tx{tx}}
	edit(&entry)
	epoch, proposer, next := chain.Members.Epoch, paxos.Lead{Ballot: ballot}, chain.Position+1
	for _, req := range []*wire.Request{
		{Group: abandoned, Prepare: &wire.Prepare{Epoch: epoch, Lead: proposer, Position: next}},
		{Group: abandoned, Accept: &wire.Accept{Epoch: epoch, Lead: proposer, Position: next, Value: entry.Value()}},
	} {
		equal(s.t, "the acceptor's answer", s.ask(req).Answer.Result, paxos.Granted)
	}
	return txclient.ID(tx.ID.Text(abandoned))
}

package system

import (
	"context"
	"maps"
	"reflect"
	"slices"
	"testing"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// epoch returns a membership that differs from those of other epochs.
func epoch(n txlog.Epoch) txlog.Membership {
	return txlog.Membership{Epoch: n, Members: []txlog.Member{{Voter: txlog.Voter{Site: "a", Incarnation: txlog.Incarnation(n)}}}}
}

// rig stands in for the system group: a log under the real conflict rule, of which
// this site may know only a prefix.
type rig struct {
	*Rows
	*testing.T
	tip txlog.Chain
	log []*txlog.Record
	// unheard counts the last entries, which the site has not heard of.
	unheard txlog.Position
	// beforeCommit runs once, as the next commit starts.
	beforeCommit    func()
	begun, confirms int
}

func newRig(t *testing.T) *rig {
	r := &rig{T: t}
	r.Rows = &Rows{Committer: r, Read: r.read, Roster: epoch(1), Confirm: func(context.Context) error {
		r.confirms++
		r.unheard = 0
		return nil
	}}
	return r
}

func (r *rig) NewTx() *txlog.Tx {
	r.begun++
	if r.begun > 100 {
		r.Fatal("it never stops trying")
	}
	return &txlog.Tx{ID: txlog.ID{Begin: r.tip.Position - r.unheard, Nonce: txlog.Nonce{byte(r.begun)}}}
}

func (r *rig) CommitOwnByLeader(_ context.Context, tx *txlog.Tx) error {
	if race := r.beforeCommit; race != nil {
		r.beforeCommit = nil
		race()
	}
	r.unheard = 0
	validator := txlog.NewValidator(tx)
	if slices.ContainsFunc(r.log, func(e *txlog.Record) bool { return validator.See(e).Fate != txlog.Open }) {
		return nil
	}
	entry := txlog.Entry{Prev: r.tip.Digest, Txs: []txlog.Tx{*tx}}
	tip, record := r.tip.Append(entry.Value())
	r.tip, r.log = tip, append(r.log, record)
	return nil
}

func (r *rig) read(_ context.Context, req *wire.Read, page *wire.Page) error {
	rows := map[string][]byte{}
	for _, e := range r.log[:req.At] {
		for _, w := range e.Entry.Fold() {
			rows[w.Key] = w.Value
		}
	}
	for _, key := range slices.Sorted(maps.Keys(rows)) {
		if key == req.From.Key || len(req.Attrs) == 0 && req.From.Key < key && key < req.To {
			page.Cells = append(page.Cells, wire.Cell{Key: key, Value: rows[key]})
		}
	}
	return nil
}

// expectFirst checks the epoch that a group began with.
func (r *rig) expectFirst(name txlog.Group, create bool, want txlog.Epoch) {
	r.Helper()
	if got, err := r.FirstMembers(r.Context(), name, create); err != nil || !reflect.DeepEqual(got, epoch(want)) {
		r.Errorf("group %q began with %+v, %v; want epoch %d", name, got, err, want)
	}
}

func admitAll(*Tx, txlog.Membership) error { return nil }

func (r *rig) change(next *wire.Sites) wire.Sites {
	r.Helper()
	sites, err := r.ChangeSites(r.Context(), next, admitAll)
	if err != nil {
		r.Fatal(err)
	}
	return sites
}

func begins(n txlog.Epoch) *wire.Sites { return &wire.Sites{Members: epoch(n), Changing: true} }

func ends(n txlog.Epoch) *wire.Sites { return &wire.Sites{Members: epoch(n)} }

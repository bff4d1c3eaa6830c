package commit

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/locks"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
	"github.com/paxoscp/paxoscp/txservice/internal/work/worktest"
)

// pageTime is how long the store takes over a page of the log, which has one entry.
const pageTime = 10 * time.Millisecond

var errNotDecided = errors.New("not decided")

// rig is a committer and its judge, on a log that the test writes. All of it runs
// on the test's goroutine.
type rig struct {
	*scripted.Sites
	*Committer

	tip txlog.Chain
	log []*replica.Entry
	// evicted is the last position that is only in the store.
	evicted txlog.Position
	// lastPageBytes is what the last read of the store asked for.
	lastPageBytes int
	lead          paxos.Lead
	// submit stands for one step towards the log, and submits counts them.
	submit  func(*txlog.Tx) (txlog.Verdict, error)
	submits int
}

// withRig starts with a leader that appends whatever is submitted.
func withRig(t *testing.T, test func(*rig)) {
	scripted.Run(t, func(s *scripted.Sites) {
		r := &rig{Sites: s, tip: txlog.Genesis("g", scripted.Members()), lead: paxos.Lead{Site: "b"}}
		r.submit = r.append
		r.Committer = &Committer{
			Shared: &Shared{Scope: worktest.Scope(s.T, scripted.Timeout), Peers: s.Peers, Alone: func(txlog.Membership) bool { return false }},
			Group:  "g", Replica: r, Catcher: r,
			Judge: &Judge{Group: "g", Bookmarks: &Bookmarks{}, Outlines: &Outlines{}, Memory: r, Log: r, Claims: r, Locks: r},
		}
		test(r)
	})
}

func (r *rig) Tip() txlog.Chain { return r.tip }
func (r *rig) Lead() paxos.Lead { return r.lead }

func (r *rig) Submit(_ context.Context, v *txlog.Validator, _ *wire.Commit, _ *replica.Loaded) (driver.Step, error) {
	r.submits++
	verdict, err := r.submit(v.Tx)
	return driver.Step{Verdict: verdict}, err
}

func (r *rig) Writers(context.Context, txlog.Position, txlog.ReadSet) ([]locks.Lock, error) {
	return nil, nil
}

func (r *rig) Offer(*txlog.Tx) bool { return false }

func (r *rig) Learn(_ context.Context, p txlog.Position, value txlog.Value) error {
	if p == r.tip.Position+1 {
		chain, record := r.tip.Append(value)
		r.tip = chain
		r.log = append(r.log, &replica.Entry{Record: record, Chain: chain})
	}
	return nil
}

// append is a step that gets a transaction decided, and leaves the verdict to the judge.
func (r *rig) append(tx *txlog.Tx) (txlog.Verdict, error) {
	entry := txlog.Entry{Prev: r.tip.Digest, Txs: []txlog.Tx{*tx}}
	return txlog.Verdict{}, r.Learn(r.T.Context(), r.tip.Position+1, entry.Value())
}

// decide gives each transaction the next position.
func (r *rig) decide(txs ...*txlog.Tx) {
	for _, tx := range txs {
		_, _ = r.append(tx) // it cannot fail
	}
}

func (r *rig) AwaitClaimed(ctx context.Context, p txlog.Position) error { return r.CatchUp(ctx, p) }

func (r *rig) CatchUp(_ context.Context, p txlog.Position) error {
	if p > r.tip.Position {
		return errNotDecided
	}
	return nil
}

func (r *rig) TailFrom(p txlog.Position) driver.Tail {
	if p <= r.evicted {
		return driver.Tail{}
	}
	return driver.Tail{Entries: r.log[p-1:], Complete: true}
}

func (r *rig) Entries(ctx context.Context, from txlog.Position, maxBytes int) ([]txlog.Logged, error) {
	r.lastPageBytes = maxBytes
	if err := peers.Sleep(ctx, pageTime); err != nil {
		return nil, err
	}
	return []txlog.Logged{r.log[from-1].Logged}, nil
}

// increment begins a transaction that reads a row and writes it.
func (r *rig) increment(key string) *txlog.Tx {
	tx := r.NewTx()
	tx.Reads.Cells = []txlog.Cell{{Key: key}}
	tx.Writes = []txlog.Write{{Key: key, Value: []byte("1")}}
	return tx
}

func (r *rig) commit(tx *txlog.Tx) (txlog.Verdict, error) {
	return r.Commit(r.Within(scripted.Timeout), &wire.Commit{Tx: *tx})
}

// expect returns a check of a call's results.
func (r *rig) expect(fate txlog.Fate, at txlog.Position) func(txlog.Verdict, error) {
	return func(got txlog.Verdict, err error) {
		r.T.Helper()
		if want := (txlog.Verdict{Fate: fate, Position: at}); got != want || err != nil {
			r.T.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	}
}

func (r *rig) expectSubmits(want int) {
	r.T.Helper()
	if r.submits != want {
		r.T.Errorf("there were %d submits, want %d", r.submits, want)
	}
}

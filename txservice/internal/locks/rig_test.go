package locks

import (
	"context"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/ledger"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
	"github.com/paxoscp/paxoscp/txservice/internal/work/worktest"
)

const timeout = time.Second

var manifest = txlog.Manifest{{Group: "g", Yes: 1}, {Group: "h", Yes: 1}}

// rig is a book with its log and store, in virtual time. All that is decided is applied at once.
type rig struct {
	*testing.T
	book Book

	mu sync.Mutex
	// entries and ledgers are by position.
	entries []*replica.Entry
	ledgers []*ledger.Ledger
	// evicted is the last position that has left the log in memory.
	evicted txlog.Position
	moved   chan struct{}
	// The store takes delay for a load, and then fails with failure if that is set.
	delay   time.Duration
	failure error
	loads   int
}

func run(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, entries: []*replica.Entry{{}}, ledgers: []*ledger.Ledger{{}}, moved: make(chan struct{})}
		r.book = NewBook(worktest.Scope(t, timeout), r, r)
		test(r)
	})
}

func (r *rig) Applied() txlog.Chain {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.entries[len(r.entries)-1].Chain
}

func (r *rig) Status() driver.Status {
	tip := r.Applied()
	return driver.Status{Decided: tip.Position, Applied: tip.Position, Ledger: tip.Ledger}
}

func (r *rig) TailFrom(p txlog.Position) driver.Tail {
	r.mu.Lock()
	defer r.mu.Unlock()
	if p <= r.evicted {
		return driver.Tail{}
	}
	return driver.Tail{Entries: slices.Clone(r.entries[p:]), Complete: true}
}

func (r *rig) AwaitDecided(ctx context.Context, p txlog.Position) error {
	for {
		r.mu.Lock()
		moved := r.moved
		r.mu.Unlock()
		if r.Applied().Position >= p {
			return nil
		}
		select {
		case <-moved:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (r *rig) Ledger(_ context.Context, at txlog.Position) (*ledger.Ledger, error) {
	time.Sleep(r.delay)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.loads++
	if r.failure != nil {
		return nil, r.failure
	}
	return r.ledgers[at].Clone(), nil
}

func (r *rig) LedgerOf(ctx context.Context, chain txlog.Chain) (*ledger.Ledger, error) {
	return r.Ledger(ctx, chain.Position)
}

// decide logs a transaction in an entry of its own. One that is evicted is never seen in memory.
func (r *rig) decide(tx txlog.Tx, evicted bool) txlog.Position {
	r.mu.Lock()
	defer r.mu.Unlock()
	chain, next := r.entries[len(r.entries)-1].Chain, r.ledgers[len(r.ledgers)-1].Clone()
	tx.ID = txlog.ID{Begin: chain.Position, Nonce: txlog.Nonce{byte(chain.Position + 1)}}
	admitted := next.Admit(&tx, nil)
	if admitted.Tx == nil {
		r.Fatalf("%+v was not admitted: %+v", tx, admitted)
	}
	entry := txlog.Entry{Prev: chain.Digest, Txs: []txlog.Tx{*admitted.Tx}}
	chain, record := chain.Append(entry.Value())
	next.TakeRecord(record)
	r.entries = append(r.entries, &replica.Entry{Record: record, Chain: chain})
	r.ledgers = append(r.ledgers, next)
	if evicted {
		r.evicted = chain.Position
	}
	close(r.moved)
	r.moved = make(chan struct{})
	return chain.Position
}

// part returns one that writes attribute x of a row.
func part(key string) txlog.Tx {
	writes := []txlog.Write{{Key: key, Attr: "x", Value: []byte("new")}}
	return txlog.Tx{Age: txlog.Age{Start: 1, Owner: txlog.Owner(key[0])}, Part: &txlog.Part{Manifest: manifest, Writes: writes}}
}

func resolve(row *ledger.Row, proof txlog.Manifest) txlog.Tx {
	return txlog.Tx{Resolve: &txlog.Resolve{Part: row.ID(), Proof: proof}}
}

// opened returns the store's copy of the row that a position filled.
func (r *rig) opened(at txlog.Position) *ledger.Row {
	r.mu.Lock()
	defer r.mu.Unlock()
	rows := r.ledgers[at].Locks()
	return rows[slices.IndexFunc(rows, func(row *ledger.Row) bool { return row.Position == at })]
}

func (r *rig) lock(key string) *ledger.Row { return r.opened(r.decide(part(key), false)) }

func (r *rig) commit(row *ledger.Row) txlog.Position { return r.decide(resolve(row, manifest), false) }

func (r *rig) abort(row *ledger.Row) txlog.Position { return r.decide(resolve(row, nil), false) }

// meanwhile does something after a tenth of the timeout.
func (r *rig) meanwhile(do func()) { time.AfterFunc(timeout/10, do) }

package history

import (
	"maps"
	"slices"
	"sync"
	"time"
)

// Recorder collects a history. The zero value is ready, and it and its
// transactions are safe for concurrent use.
type Recorder struct {
	mu    sync.Mutex
	epoch time.Time
	last  time.Duration
	txns  []*Txn
}

// now never repeats, so events keep their order while virtual time stands still.
func (r *Recorder) now() time.Duration {
	if r.epoch.IsZero() {
		r.epoch = time.Now()
	}
	r.last = max(r.last+1, time.Since(r.epoch))
	return r.last
}

// Begin records a call. Call it before the client's Begin, Update or View. The
// name client stands for one client object, so a restarted client needs a new one.
// A transaction across groups names them in its operations, with [Op.In].
func (r *Recorder) Begin(client, group string) *Tx {
	r.mu.Lock()
	defer r.mu.Unlock()
	txn := &Txn{Client: client, Group: group, Call: r.now()}
	r.txns = append(r.txns, txn)
	return &Tx{recorder: r, txn: txn}
}

// History returns the transactions so far. Those that have not ended are unknown.
func (r *Recorder) History() []Txn {
	r.mu.Lock()
	defer r.mu.Unlock()
	txns := make([]Txn, len(r.txns))
	for i, txn := range r.txns {
		txns[i] = *txn
		txns[i].Ops, txns[i].Answers = slices.Clip(txn.Ops), slices.Clip(txn.Answers)
	}
	return txns
}

// Check judges the transactions so far.
func (r *Recorder) Check() Result { return Check(r.History()) }

// Tx records one transaction. Record its operations before asking for the
// commit, and its outcome after the client has returned it.
type Tx struct {
	recorder *Recorder
	txn      *Txn
}

func (t *Tx) update(change func(*Txn)) {
	t.recorder.mu.Lock()
	defer t.recorder.mu.Unlock()
	change(t.txn)
}

// Local marks the transaction as using local reads, and returns t.
func (t *Tx) Local() *Tx {
	t.update(func(txn *Txn) { txn.LocalReads = true })
	return t
}

// Attempt records any operations so far as an aborted transaction, and starts
// over with the same call time. Call it first in a function that Update or View may rerun.
func (t *Tx) Attempt() {
	t.update(func(txn *Txn) {
		if len(txn.Ops) > 0 {
			failed := *txn
			failed.Outcome, failed.Return = Aborted, t.recorder.now()
			t.recorder.txns = append(t.recorder.txns, &failed)
		}
		*txn = Txn{Client: txn.Client, Group: txn.Group, Call: txn.Call, LocalReads: txn.LocalReads}
	})
}

// Add records operations in order. It copies their rows.
func (t *Tx) Add(ops ...Op) {
	ops = slices.Clone(ops)
	for i := range ops {
		rows := slices.Clone(ops[i].Rows)
		for j := range rows {
			rows[j].Attrs = maps.Clone(rows[j].Attrs)
		}
		ops[i].Rows = rows
	}
	t.update(func(txn *Txn) { txn.Ops = append(txn.Ops, ops...) })
}

// SetID records the id that reports show.
func (t *Tx) SetID(id string) { t.update(func(txn *Txn) { txn.ID = id }) }

// ReadAt records the position that the transaction read.
func (t *Tx) ReadAt(p Position) { t.update(func(txn *Txn) { txn.ReadPosition = p }) }

// PlacedAt records a position of a transaction across groups: where a group logged it, or
// where it read the group if it wrote nothing. Then give 0 to [Tx.Committed] and [Tx.Answer].
func (t *Tx) PlacedAt(group string, p Position) {
	t.update(func(txn *Txn) {
		positions := map[string]Position{} // A history that was taken shares the old ones.
		maps.Copy(positions, txn.Positions)
		positions[group] = p
		txn.Positions = positions
	})
}

// Committed records success at p, which is the read position if nothing was written.
func (t *Tx) Committed(p Position) { t.end(Committed, p) }

// Aborted records a rollback, or an error which promises that nothing was committed.
func (t *Tx) Aborted() { t.end(Aborted, 0) }

// Refused records that the commit failed because of an increment.
func (t *Tx) Refused() { t.end(Refused, 0) }

// Unknown records a commit whose outcome the client could not tell.
func (t *Tx) Unknown() { t.end(Unknown, 0) }

func (t *Tx) end(outcome Outcome, p Position) {
	t.update(func(txn *Txn) { txn.Outcome, txn.CommitPosition, txn.Return = outcome, p, t.recorder.now() })
}

// Answer records what a later question about the outcome returned, to any client.
func (t *Tx) Answer(outcome Outcome, p Position) {
	t.update(func(txn *Txn) {
		txn.Answers = append(txn.Answers, Answer{At: t.recorder.now(), Outcome: outcome, Position: p})
	})
}

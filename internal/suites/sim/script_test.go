package sim

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/history"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

// style is how a transaction is run.
type style string

const (
	begin  style = "Begin"
	update style = "Update"
	view   style = "View"
)

// script is one transaction, fixed before it runs.
type script struct {
	// group is that of each operation that names none.
	group string
	style style
	local bool
	// across uses the calls for several groups, and named tells them which beforehand.
	across, named bool
	// ops lack their results.
	ops []history.Op
	// ignoresReadErrors takes a read that failed for one that found nothing.
	ignoresReadErrors bool
	// pauseBetween is spent before each operation, and pauseBeforeCommit after the last.
	pauseBetween, pauseBeforeCommit time.Duration
	// dieAfter, if set, is how far into its commit the client dies.
	dieAfter time.Duration
	// askAgain has the outcome asked for later, even if it is known.
	askAgain bool
}

func (s script) groupOf(op history.Op) string { return cmp.Or(op.Group, s.group) }

func (s script) groups() (names []string) {
	for _, op := range s.ops {
		names = append(names, s.groupOf(op))
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// performance is one run of a script, with all its attempts.
type performance struct {
	*actor
	script
	record  *history.Tx
	options []txclient.TxOption
	// results holds each group's. Until the commit, that is where the last attempt read.
	results map[string]txclient.Result
	// finished is set if the last attempt got through all the operations.
	finished bool
	death    *time.Timer
}

// run runs a script and records what the client was told.
func (a *actor) run(ctx context.Context, s script) error {
	p := &performance{actor: a, script: s, record: a.w.history.Begin(a.name, s.group)}
	if s.local {
		p.record.Local()
		p.options = append(p.options, txclient.LocalRead())
	}
	if s.named {
		p.options = append(p.options, txclient.InGroups(s.groups()...))
	}
	call := p.inOneGroup
	if s.across {
		call = p.acrossGroups
	}
	err := call(ctx)
	if p.death != nil {
		p.death.Stop()
	}
	a.w.Note("%s %s %v local=%t across=%t: %v %v", a.name, s.style, s.groups(), s.local, s.across, p.results, err)
	p.conclude(err)
	return err
}

func (p *performance) inOneGroup(ctx context.Context) (err error) {
	body := func(tx *txclient.Tx) error { return p.attempt(func(string) *txclient.Tx { return tx }) }
	var result txclient.Result
	switch p.style {
	case view:
		return p.client.View(ctx, p.group, body, p.options...)
	case update:
		result, err = p.client.Transact(ctx, p.group, body, p.options...)
	case begin:
		var tx *txclient.Tx
		if tx, err = p.client.Begin(ctx, p.group, p.options...); err != nil {
			return err
		}
		defer tx.Rollback()
		if err = body(tx); err == nil {
			ctx, cancel := p.commitContext(ctx)
			defer cancel()
			result, err = tx.Commit(ctx)
		}
	}
	p.results = map[string]txclient.Result{p.group: result}
	return err
}

func (p *performance) acrossGroups(ctx context.Context) (err error) {
	body := func(txs *txclient.Across) error { return p.attempt(txs.Group) }
	switch p.style {
	case view:
		return p.client.ViewAcross(ctx, body, p.options...)
	case update:
		p.results, err = p.client.TransactAcross(ctx, body, p.options...)
	case begin:
		var txs *txclient.Across
		if txs, err = p.client.BeginAcross(ctx, p.options...); err != nil {
			return err
		}
		defer txs.Rollback()
		if err = body(txs); err == nil {
			ctx, cancel := p.commitContext(ctx)
			defer cancel()
			p.results, err = txs.Commit(ctx)
		}
	}
	return err
}

// commitContext is for a transaction from Begin. A caller that ignores errors gives the
// commit a deadline of its own, so it goes ahead after the reads have run out of time.
func (p *performance) commitContext(ctx context.Context) (context.Context, context.CancelFunc) {
	if p.ignoresReadErrors {
		return context.WithTimeout(p.life, 2*timeout)
	}
	return ctx, func() {}
}

// attempt runs the operations once.
func (p *performance) attempt(in func(group string) *txclient.Tx) error {
	p.record.Attempt()
	p.finished = false
	for _, op := range p.ops {
		time.Sleep(p.pauseBetween)
		err := perform(in(p.groupOf(op)), &op)
		refused := errors.Is(err, txclient.ErrRefused)
		ignored := p.ignoresReadErrors && op.Kind == history.KindGet && !refused
		if err == nil || ignored || refused && op.Kind == history.KindAdd {
			p.record.Add(op)
		}
		if err != nil && !ignored {
			return err
		}
	}
	p.results = map[string]txclient.Result{}
	for _, group := range p.groups() {
		p.results[group] = txclient.Result{Position: in(group).Position()}
	}
	if len(p.results) == 1 {
		p.record.ReadAt(history.Position(p.results[p.groups()[0]].Position))
	}
	time.Sleep(p.pauseBeforeCommit)
	if p.dieAfter > 0 && p.death == nil {
		p.death = time.AfterFunc(p.dieAfter, p.die)
	}
	if p.across && p.style != view {
		p.w.announceCommit(p.home)
	}
	p.finished = true
	return nil
}

// conclude records how the last attempt ended.
func (p *performance) conclude(err error) {
	q := newQuestion(p.script, p.results, p.record)
	switch unknown, isUnknown := errors.AsType[*txclient.UnknownOutcomeError](err); {
	case err == nil:
		p.recordCommit()
		if p.askAgain && len(q.ids) > 0 {
			p.w.askLater(q)
		}
	case isUnknown:
		if q.ids[unknown.Group] != unknown.ID {
			p.w.failf("%s is to ask group %q about %s, and the results have %v", p.name, unknown.Group, unknown.ID, q.ids)
		}
		p.record.Unknown()
		p.w.askLater(q)
	case errors.Is(err, txclient.ErrRefused) && (p.finished || p.style == update && !p.local):
		// Of a refusal within the function, only Update confirms the reads.
		p.record.Refused()
	case errors.Is(err, txclient.ErrRefused), errors.Is(err, txclient.ErrConflict),
		errors.Is(err, txclient.ErrUnavailable), errors.Is(err, txclient.ErrTooOld):
		p.record.Aborted()
	default:
		p.w.T.Errorf("%s got an error of no expected kind: %v", p.name, err)
	}
}

func (p *performance) recordCommit() {
	var only history.Position
	for group, result := range p.results {
		p.w.scribe.acknowledge(txlog.Group(group), txlog.Position(result.Position))
		if len(p.results) > 1 {
			p.record.PlacedAt(group, history.Position(result.Position))
			continue
		}
		only = history.Position(result.Position)
		if !p.recordSums(p.record, result) {
			p.w.failf("%s committed at position %d of group %q, and lacks a sum", p.name, only, group)
		}
	}
	p.record.Committed(only)
}

// recordSums records what a commit in one group says of its increments, and reports
// whether that is all of them.
func (s script) recordSums(record *history.Tx, result txclient.Result) (complete bool) {
	complete = true
	for i, op := range s.ops {
		if op.Kind != history.KindAdd {
			continue
		}
		sum, known := result.Sum(op.Key, op.Attr)
		if known {
			record.Add(history.Get(op.Key, op.Attr, history.Integer(sum)).In(op.Group))
		}
		complete = complete && (known || s.overwrites(i))
	}
	return complete
}

// overwrites reports whether a later operation replaces what the ith wrote.
func (s script) overwrites(i int) bool {
	written := s.ops[i]
	return slices.ContainsFunc(s.ops[i+1:], func(op history.Op) bool {
		sameCell := (op.Kind == history.KindPut || op.Kind == history.KindDelete) && op.Attr == written.Attr
		return op.Group == written.Group && op.Key == written.Key && (sameCell || op.Kind == history.KindDeleteRow)
	})
}

// perform runs an operation and fills in its result.
func perform(tx *txclient.Tx, op *history.Op) (err error) {
	switch op.Kind {
	case history.KindPut:
		return tx.Put(op.Key, op.Attr, []byte(op.Value))
	case history.KindDelete:
		return tx.Delete(op.Key, op.Attr)
	case history.KindDeleteRow:
		return tx.DeleteRow(op.Key)
	case history.KindAdd:
		if op.Bounded {
			return tx.AddAtLeast(op.Key, op.Attr, op.Delta, op.Least)
		}
		return tx.Add(op.Key, op.Attr, op.Delta)
	case history.KindDrop:
		panic("a drop is no part of a transaction")
	case history.KindGet:
		var value []byte
		if value, err = tx.Get(op.Key, op.Attr); err == nil {
			*op = history.Get(op.Key, op.Attr, string(value)).In(op.Group)
		}
	case history.KindGetRow:
		var row txclient.Row
		row, err = tx.GetRow(op.Key)
		*op = history.GetRow(op.Key, texts(row)).In(op.Group)
	case history.KindScan:
		for row, err := range tx.Scan(op.Key, op.To, op.Limit) {
			if err != nil {
				return err
			}
			op.Rows = append(op.Rows, history.Row{Key: row.Key, Attrs: texts(row)})
		}
	}
	if errors.Is(err, txclient.ErrNotFound) {
		return nil
	}
	return err
}

func texts(row txclient.Row) map[string]string {
	attrs := map[string]string{}
	for name, value := range row.Attrs {
		attrs[name] = string(value)
	}
	return attrs
}

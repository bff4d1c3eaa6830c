// Package acceptor makes a site's promises and votes in one group durable, and
// answers the requests for them.
//
// The rules are [paxos.Acceptor]'s. Its whole state is one record of the store, so
// that one swap covers a range promise and many votes: the requests that pile up
// during a write share the next.
//
//   - No answer leaves before the state that gave it is durable.
//   - The copy in memory is guarded by the record's revision. If another service of
//     the site has moved on, the swap fails and the requests run again on what is
//     stored. If a swap's outcome is unknown, the copy is dropped.
//   - The floor rises only to a prefix that is applied.
package acceptor

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/counters"
	"github.com/paxoscp/paxoscp/txservice/internal/damage"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// Site is the site that votes.
type Site interface {
	Voter() txlog.Voter
	// LevelRecord returns the level that the store is marked for.
	LevelRecord() wire.LevelRecord
	// AwaitVetted returns once the site may vote.
	AwaitVetted(context.Context) error
	// Verify checks that the store is still the one that the service started on.
	Verify(context.Context) error
	// NoteVote follows each swap, so that an older copy of the store can be told apart.
	NoteVote()
}

// Log is the group's decided log, within which the floor lies.
type Log interface {
	// Applied returns the prefix that the store holds.
	Applied() txlog.Chain
	// HearStored takes in the stored floor and range promise, which another service
	// of the site may have moved past this one.
	HearStored(floor txlog.Chain, lead paxos.Lead)
}

// Options is what all of a service's acceptors work with.
type Options struct {
	Scope    *work.Scope
	Store    store.Records
	Alarm    *damage.Alarm
	Counters *counters.Counters
	Site     Site
	// SharesStore reports whether other services may be using the store.
	SharesStore func() bool
}

// Acceptor is a site's acceptor in one group. It is safe for concurrent use.
type Acceptor struct {
	options *Options
	group   txlog.Group
	log     Log
	writer  work.Worker
	// floor, highest and the published revision are those of the state that was last
	// stored or read.
	floor, highest, published atomic.Uint64

	mu    sync.Mutex
	steps []*step
	// raise asks for the floor to be stored even if no step needs that.
	raise bool

	// Only the writer uses the rest.
	state    *paxos.Acceptor
	head     []byte
	revision store.Revision
	stale    bool
}

// step is one request's use of the acceptor.
type step struct {
	ctx context.Context
	// run may be called several times, and the last one counts.
	run func(*paxos.Acceptor)
	// value is what run may vote for.
	value txlog.Value
	// reading marks a step that changes nothing and must see the store itself.
	reading bool
	done    *work.Future
}

// Open reads a group's acceptor, and returns it with its floor. firstMembers is
// asked only if nothing is stored yet. [Acceptor.Follow] must come next.
func Open(ctx context.Context, o *Options, group txlog.Group, firstMembers func() (txlog.Membership, error)) (*Acceptor, txlog.Chain, error) {
	a := &Acceptor{options: o, group: group}
	if err := a.load(ctx); err != nil {
		return nil, txlog.Chain{}, err
	}
	if a.state == nil {
		members, err := firstMembers()
		if err != nil {
			return nil, txlog.Chain{}, err
		}
		a.state = &paxos.Acceptor{Floor: txlog.Genesis(group, members)}
		a.head = codec.Marshal(a.state)
	}
	return a, a.state.Floor, nil
}

// Follow ties the acceptor to the log that starts at its floor.
func (a *Acceptor) Follow(log Log) {
	a.log = log
	a.publish()
}

// Floor returns the prefix that the site was last seen to hold durably.
func (a *Acceptor) Floor() txlog.Position { return txlog.Position(a.floor.Load()) }

// Highest returns the highest position that the site was last seen to have voted
// on or decided.
func (a *Acceptor) Highest() txlog.Position { return txlog.Position(a.highest.Load()) }

// RaiseFloor stores the applied prefix as the floor.
func (a *Acceptor) RaiseFloor(ctx context.Context) error {
	return a.do(ctx, &step{run: func(*paxos.Acceptor) {}})
}

// RaiseFloorSoon is [Acceptor.RaiseFloor] in the background.
func (a *Acceptor) RaiseFloorSoon() {
	a.mu.Lock()
	a.raise = true
	a.mu.Unlock()
	a.writeSoon()
}

// do runs a step and returns once its effect is durable. After an error the
// step may still be running, so the caller must not touch what it writes.
func (a *Acceptor) do(ctx context.Context, s *step) error {
	done := work.NewFuture()
	s.ctx = ctx
	s.done = done
	a.mu.Lock()
	a.steps = append(a.steps, s)
	a.raise = a.raise || !s.reading
	a.mu.Unlock()
	a.writeSoon()
	return done.Wait(ctx)
}

func (a *Acceptor) writeSoon() { a.writer.Kick(a.options.Scope, a.write) }

func (a *Acceptor) write() {
	a.mu.Lock()
	steps, raise := a.steps, a.raise
	a.steps, a.raise = nil, false
	a.mu.Unlock()
	steps = slices.DeleteFunc(steps, func(s *step) bool { return s.ctx.Err() != nil })
	if len(steps) == 0 && !raise {
		return
	}
	reading := slices.ContainsFunc(steps, func(s *step) bool { return s.reading })
	// A region server that has lost its region still answers reads for a moment,
	// while another service votes at the new one. It cannot complete a write.
	mustWrite := reading && a.options.SharesStore()
	a.stale = a.stale || reading

	err := a.runAll(a.options.Scope.ShortDeadline(), steps, raise, mustWrite)
	if err != nil {
		a.stale = true
		err = fmt.Errorf("store: %w", err)
	} else {
		a.publish()
	}
	for _, s := range steps {
		s.done.Finish(err)
	}
}

func (a *Acceptor) publish() {
	a.log.HearStored(a.state.Floor, a.state.Lead)
	a.floor.Store(uint64(a.state.Floor.Position))
	a.highest.Store(uint64(a.state.Highest()))
	a.published.Store(uint64(a.revision))
}

func (a *Acceptor) runAll(ctx context.Context, steps []*step, raise, mustWrite bool) error {
	for {
		if a.stale {
			if err := a.load(ctx); err != nil {
				return err
			}
		}
		next := a.state.Clone()
		if raise {
			next.Raise(a.log.Applied())
		}
		for _, s := range steps {
			s.run(next)
		}
		checkStep(a.state, next)
		head := codec.Marshal(next)
		if bytes.Equal(head, a.head) && !mustWrite {
			return nil
		}
		swapped, err := a.options.Store.Swap(ctx, a.key(), a.revision, store.Change{Head: head, Slots: slotChanges(a.state, next, steps)})
		if err != nil {
			return err
		}
		if !swapped {
			a.stale = true
			continue
		}
		if err := a.verifyFirst(ctx); err != nil {
			return err
		}
		a.state, a.head, a.revision = next, head, a.revision+1
		a.options.Site.NoteVote()
		a.options.Counters.Swaps.Add(1)
		return nil
	}
}

func (a *Acceptor) key() store.RecordKey { return store.RecordKey("acceptor/" + a.group) }

func (a *Acceptor) load(ctx context.Context) error {
	record, err := a.options.Alarm.LoadSince(ctx, a.options.Store, a.key(), a.revision)
	if err == nil {
		err = a.verifyFirst(ctx)
	}
	switch {
	case err != nil:
		return err
	case record.Revision > a.revision:
		state := new(paxos.Acceptor)
		if err := codec.Unmarshal(record.Head, state); err != nil {
			return a.options.Alarm.Raise(damage.Errorf("the votes of group %q cannot be decoded", string(a.group)))
		}
		a.state, a.head, a.revision = state, record.Head, record.Revision
	}
	a.stale = false
	return nil
}

// verifyFirst follows each use of a record of which no revision is known. One
// that was never written looks just like one whose store was emptied.
func (a *Acceptor) verifyFirst(ctx context.Context) error {
	if a.revision > 0 {
		return nil
	}
	return a.options.Site.Verify(ctx)
}

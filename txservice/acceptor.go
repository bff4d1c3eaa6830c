package txservice

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// The ring has a slot for each position of the window.
var _ = [1]struct{}{}[txlog.Window-store.Slots]

// acceptor makes a group's [paxos.Acceptor] durable. It runs the steps that
// have piled up on a copy of the state, stores the result with one swap, and
// only then lets any of their answers go.
//
// The copy in memory is guarded by the revision. If another service has moved
// on, the swap fails and the steps run again on what is stored. If a swap's
// outcome is unknown, the copy is dropped.
type acceptor struct {
	g      *group
	key    store.RecordKey
	writer worker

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
	*outcome
}

func slotOf(p txlog.Position) store.Slot { return store.Slot(p % store.Slots) }

func (a *acceptor) open(ctx context.Context, g *group, first func() (txlog.Membership, error)) (*paxos.Acceptor, error) {
	a.g, a.key = g, store.RecordKey("acceptor/"+g.name)
	a.writer.init(&g.svc.tasks, a.write)
	if err := a.load(ctx); err != nil || a.state != nil {
		return a.state, err
	}
	members, err := first()
	if err != nil {
		return nil, err
	}
	a.state = &paxos.Acceptor{Floor: txlog.Genesis(g.name, members)}
	a.head = codec.Marshal(a.state)
	return a.state, nil
}

// do runs a step and returns once its effect is durable. After an error the
// step may still be running, so the caller must not touch what it writes.
func (a *acceptor) do(ctx context.Context, s *step) error {
	s.ctx, s.outcome = ctx, newOutcome()
	a.mu.Lock()
	a.steps, a.raise = append(a.steps, s), a.raise || !s.reading
	a.mu.Unlock()
	a.writer.kick()
	return s.wait(ctx)
}

// flush raises the stored floor to the applied position, in the background.
func (a *acceptor) flush() {
	a.mu.Lock()
	a.raise = true
	a.mu.Unlock()
	a.writer.kick()
}

func (a *acceptor) write() {
	a.mu.Lock()
	steps, raise := a.steps, a.raise
	a.steps, a.raise = nil, false
	a.mu.Unlock()
	steps = slices.DeleteFunc(steps, func(s *step) bool { return s.ctx.Err() != nil })
	if len(steps) == 0 && !raise {
		return
	}
	s, reading := a.g.svc, slices.ContainsFunc(steps, func(s *step) bool { return s.reading })
	// A region server that has lost its region still answers reads for a moment,
	// while another service votes at the new one. It cannot complete a write.
	prove := reading && s.shared && len(s.peers.Services(s.self.Site)) > 1
	a.stale = a.stale || reading

	err := a.runAll(s.quick.context(), steps, raise, prove)
	if err != nil {
		a.stale, err = true, fmt.Errorf("store: %w", err)
	} else {
		a.g.noteAcceptor(a.state)
	}
	for _, s := range steps {
		s.finish(err)
	}
}

func (a *acceptor) runAll(ctx context.Context, steps []*step, raise, prove bool) error {
	for {
		if a.stale {
			if err := a.load(ctx); err != nil {
				return err
			}
		}
		next := a.state.Clone()
		if raise {
			next.Raise(a.g.appliedChain())
		}
		for _, s := range steps {
			s.run(next)
		}
		checkStep(a.state, next)
		head := codec.Marshal(next)
		if bytes.Equal(head, a.head) && !prove {
			return nil
		}
		swapped, err := a.g.svc.store.Swap(ctx, a.key, a.revision, store.Change{Head: head, Slots: slotChanges(a.state, next, steps)})
		if err == nil && swapped {
			err = a.verifyFirst(ctx)
		}
		if err != nil {
			return err
		}
		if a.stale = !swapped; swapped {
			a.state, a.head, a.revision = next, head, a.revision+1
			a.g.svc.site.voted.Store(true)
			a.g.svc.counters.swaps.Add(1)
			return nil
		}
	}
}

func (a *acceptor) load(ctx context.Context) error {
	s := a.g.svc
	record, err := s.loadSince(ctx, a.key, a.revision)
	if err == nil {
		err = a.verifyFirst(ctx)
	}
	switch {
	case err != nil:
		return err
	case record.Revision > a.revision:
		state := new(paxos.Acceptor)
		if err := codec.Unmarshal(record.Head, state); err != nil {
			return s.halt(damagef("the votes of group %q cannot be decoded", string(a.g.name)))
		}
		a.state, a.head, a.revision = state, record.Head, record.Revision
	}
	a.stale = false
	return nil
}

// verifyFirst follows each use of a record of which no revision is known. One
// that was never written looks just like one whose store was emptied.
func (a *acceptor) verifyFirst(ctx context.Context) error {
	if a.revision > 0 {
		return nil
	}
	return a.g.svc.site.verify(ctx)
}

// slotChanges stores the values of new votes, and clears those of dropped ones.
func slotChanges(old, next *paxos.Acceptor, steps []*step) []store.SlotValue {
	var before, after [store.Slots]*paxos.Vote
	for i, v := range old.Votes {
		before[slotOf(v.Position)] = &old.Votes[i]
	}
	for i, v := range next.Votes {
		after[slotOf(v.Position)] = &next.Votes[i]
	}
	var changes []store.SlotValue
	for slot, vote := range after {
		switch was := before[slot]; {
		case vote == nil && was != nil:
			changes = append(changes, store.SlotValue{Slot: store.Slot(slot)})
		case vote != nil && (was == nil || was.Hash != vote.Hash):
			i := slices.IndexFunc(steps, func(s *step) bool { return s.value.Hash == vote.Hash })
			changes = append(changes, store.SlotValue{Slot: store.Slot(slot), Value: steps[i].value.Bytes})
		}
	}
	return changes
}

// noteAcceptor takes in the stored state, which another service of the site may
// have moved past this one.
func (g *group) noteAcceptor(state *paxos.Acceptor) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.floor, g.voted = state.Floor.Position, state.Highest()
	g.hearLead(state.Lead)
	g.jump(state.Floor)
	g.checkPrefixes()
}

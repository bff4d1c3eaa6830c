package acceptor

import (
	"context"
	"slices"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// The voted values lie in the record's ring, which has a slot for each position
// of the window.
var _ = [1]struct{}{}[txlog.Window-store.Slots]

func slotOf(p txlog.Position) store.Slot { return store.Slot(p % store.Slots) }

// loadValue returns whatever the slot of a position holds.
func (a *Acceptor) loadValue(ctx context.Context, p txlog.Position) (txlog.Value, error) {
	b, err := a.options.Store.LoadSlot(ctx, a.key(), slotOf(p))
	return txlog.NewValue(b), err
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

package level

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// fake is a store and a system group. Whole clusters are in internal/suites/upgrade.
type fake struct {
	stored wire.LevelRecord
	// known is the record at the service's tip, and confirmed that at the cluster's.
	known, confirmed wire.LevelRecord
	unreachable      error
	reads, confirms  int
	stopped          error
}

func (f *fake) LevelRecord() wire.LevelRecord { return f.stored }
func (f *fake) Tip() txlog.Position           { return txlog.Position(f.known.Serial) }
func (f *fake) Begin() Tx                     { return f }

func (f *fake) Mark(_ context.Context, record wire.LevelRecord) error {
	f.stored = record
	return nil
}

func (f *fake) Confirm(context.Context) error {
	f.confirms++
	f.known = f.confirmed
	return f.unreachable
}

func (f *fake) Level(context.Context) (wire.LevelRecord, error) {
	f.reads++
	return f.known, nil
}

func (f *fake) Sites(context.Context) (wire.Sites, error) { return wire.Sites{}, nil }

func (f *fake) PutLevel(_ context.Context, record wire.LevelRecord, _ wire.Sites) error {
	f.known = record
	return nil
}

func (f *fake) keeper() *Keeper {
	return &Keeper{
		Supports: 2, Store: f, System: f, Timeout: time.Second,
		Log: &logrus.Logger{Out: io.Discard}, Stop: func(err error) { f.stopped = err },
	}
}

func TestFeatureUsedTooEarlySaysToUpgrade(t *testing.T) {
	for _, record := range []wire.LevelRecord{{}, {Next: 2, Serial: 1}} {
		f := &fake{stored: record, confirmed: record}
		err := f.keeper().Require(t.Context(), 2, "an increment")
		const want = `an increment needs level 2, and the cluster is at level 1: run "paxoscp upgrade"`
		if err == nil || err.Error() != want || wire.CodeOf(err) != wire.Invalid {
			t.Errorf("with %+v, got %v", record, err)
		}
	}
}

func TestFeatureIsAllowedAtOnceAfterTheRaise(t *testing.T) {
	f := &fake{confirmed: wire.LevelRecord{Level: 2, Serial: 2}}
	if err := f.keeper().Require(t.Context(), 2, "an increment"); err != nil {
		t.Errorf("a service that had not heard of the raise said %v", err)
	}
}

func TestFeatureIsNotRefusedForWantOfAMajority(t *testing.T) {
	f := &fake{unreachable: errors.New("no majority")}
	if err := f.keeper().Require(t.Context(), 2, "an increment"); !errors.Is(err, f.unreachable) {
		t.Errorf("got %v", err)
	}
}

func TestKnownLevelCostsNothing(t *testing.T) {
	f := &fake{stored: wire.LevelRecord{Level: 2}}
	k := f.keeper()
	if err := errors.Join(k.Require(t.Context(), 2, "an increment"), k.Reconcile(t.Context())); err != nil || f.reads+f.confirms > 0 {
		t.Errorf("got %v after %d reads and %d confirmations", err, f.reads, f.confirms)
	}
}

func TestStoreFollowsTheRecord(t *testing.T) {
	type record = wire.LevelRecord
	for name, c := range map[string]struct{ stored, known, want record }{
		"an upgrade marks it":         {record{}, record{Next: 2, Serial: 1}, record{Next: 2, Serial: 1}},
		"a withdrawal clears it":      {record{Next: 2, Serial: 1}, record{Serial: 2}, record{Serial: 2}},
		"an earlier one does not":     {record{Next: 2, Serial: 3}, record{Serial: 2}, record{Next: 2, Serial: 3}},
		"nor does it lower the level": {record{Level: 2, Serial: 4}, record{Serial: 2}, record{Level: 2, Serial: 4}},
		"no mark beyond its support":  {record{}, record{Level: 2, Next: 3, Serial: 3}, record{Level: 2}},
	} {
		f := &fake{stored: c.stored, known: c.known}
		if err := f.keeper().Reconcile(t.Context()); err != nil || f.stored != c.want {
			t.Errorf("%s: the store holds %+v after %v", name, f.stored, err)
		}
	}
}

func TestServiceStopsInAClusterAboveItsLevel(t *testing.T) {
	f := &fake{known: wire.LevelRecord{Level: 3, Serial: 4}}
	if err := f.keeper().Reconcile(t.Context()); err == nil || !errors.Is(f.stopped, err) || !strings.Contains(err.Error(), "use a newer paxoscp") {
		t.Errorf("got %v, and stopped with %v", err, f.stopped)
	}
	if f.stored != (wire.LevelRecord{}) {
		t.Errorf("the store holds %+v", f.stored)
	}
}

func TestOnlyAnAbandonedUpgradeIsWithdrawn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := &fake{known: wire.LevelRecord{Next: 2, Serial: 1}}
		k := f.keeper()
		for second := range abandonTimeouts + 3 {
			if err := k.Reconcile(t.Context()); err != nil {
				t.Fatal(err)
			}
			if withdrawn := f.known.Next == 0; withdrawn != (second > abandonTimeouts) {
				t.Fatalf("after %d s the record is %+v", second, f.known)
			}
			time.Sleep(time.Second)
		}
		if want := (wire.LevelRecord{Serial: 2}); f.stored != want {
			t.Errorf("the store holds %+v", f.stored)
		}
	})
}

func TestNewClusterStartsAtTheLowestOffer(t *testing.T) {
	offers := func(levels ...wire.Level) (sites []*wire.Site) {
		for _, level := range levels {
			sites = append(sites, &wire.Site{Supports: 3, Level: wire.LevelRecord{Next: level}})
		}
		return sites
	}
	if got := Agree(wire.LevelRecord{Next: 3}, slices.Values(offers(3, 2))); got != (wire.LevelRecord{Level: 2}) {
		t.Errorf("got %+v, want level 2", got)
	}
	if got := Agree(wire.LevelRecord{Next: 2}, slices.Values(offers(2, 0))); got != (wire.LevelRecord{}) {
		t.Errorf("got %+v beside a site that offered nothing", got)
	}
}

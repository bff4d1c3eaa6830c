package catchup

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/data"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// source is a site that is ahead. It has the rows x, y and z, and sends one entry or
// one row to a page.
type source struct {
	tip       txlog.Chain
	entries   []txlog.Logged
	collected txlog.Position
	// fails, if set, picks the requests that it refuses. pageTime is what a page takes.
	fails    func(*wire.Request) bool
	pageTime time.Duration
}

// ahead returns a source whose log has a value for each letter.
func ahead(letters string, collected txlog.Position) source {
	s := source{tip: newLog().Tip(), collected: collected}
	for _, letter := range []byte(letters) {
		var record *txlog.Record
		s.tip, record = s.tip.Append(txlog.NewValue([]byte{letter}))
		s.entries = append(s.entries, record.Logged)
	}
	return s
}

func (s source) answer(_ string, req *wire.Request) *wire.Reply {
	if req.Progress != nil {
		return &wire.Reply{Standing: &wire.Standing{Decided: s.tip.Position, Collected: s.collected}, Chain: &s.tip}
	}
	time.Sleep(s.pageTime)
	switch {
	case s.fails != nil && s.fails(req):
		return scripted.Refusal(wire.Unavailable)
	case req.Log != nil:
		return &wire.Reply{Entries: s.entries[req.Log.From-1:][:1]}
	}
	key := max(req.Read.From.Key, "x")
	next := map[string]*txlog.Cell{"x": {Key: "y"}, "y": {Key: "z"}}
	return &wire.Reply{Page: wire.Page{Cells: []wire.Cell{{Key: key}}, Next: next[key]}}
}

// pullerRig is a puller, with its store and bounds. A pull uses those only on its
// caller's goroutine.
type pullerRig struct {
	*scripted.Sites
	*Puller
	store.Data // only Write is called

	log    *fakeLog
	bounds data.Bounds
	// written lists each version as KEY@POSITION. The row refused, if any, is not taken.
	written     []string
	refused     string
	floorRaised bool
}

// withPuller starts with a site c that answers after b, and that has nothing to offer.
func withPuller(t *testing.T, test func(*pullerRig)) {
	scripted.Run(t, func(s *scripted.Sites) {
		s.Script(ahead("", 0).answer, "a", "c")
		s.SetRoundTrip("c", 5*scripted.RoundTrip)
		r := &pullerRig{Sites: s, log: newLog()}
		options := newOptions(s, &fakeContact{})
		options.Store = r
		r.Puller = new(NewPuller(NewShared(options), "g", r.log, r, r))
		test(r)
	})
}

func (r *pullerRig) RaiseFloorSoon() { r.floorRaised = true }

func (r *pullerRig) Bounds() *data.Bounds                             { return new(r.bounds) }
func (r *pullerRig) LoadBounds(context.Context) (*data.Bounds, error) { return r.Bounds(), nil }

func (r *pullerRig) ChangeBounds(_ context.Context, change func(*data.Bounds)) (*data.Bounds, error) {
	change(&r.bounds)
	return r.Bounds(), nil
}

func (r *pullerRig) Write(_ context.Context, _ store.Group, versions []store.Version) error {
	for _, v := range versions {
		if v.Key == r.refused {
			return errors.New("the disk is full")
		}
		r.written = append(r.written, fmt.Sprintf("%s@%d", v.Key, v.Position))
	}
	return nil
}

// expectPull checks where a pull leaves the tip, and that its error names the cause, if any.
func (r *pullerRig) expectPull(tip txlog.Position, cause string) {
	r.T.Helper()
	before := r.tip()
	moved, err := r.Pull()
	if r.tip() != tip || moved != (tip > before) || (err == nil) != (cause == "") || !strings.Contains(fmt.Sprint(err), cause) {
		r.T.Fatalf("a pull gave %t, %v at position %d; want %q at %d", moved, err, r.tip(), cause, tip)
	}
}

func (r *pullerRig) expectWritten(want ...string) {
	r.T.Helper()
	if !slices.Equal(r.written, want) {
		r.T.Errorf("it wrote %v, want %v", r.written, want)
	}
}

func TestLogIsFetchedInPreferenceToANearerSnapshot(t *testing.T) {
	withPuller(t, func(r *pullerRig) {
		r.Script(ahead("pqr", 2).answer, "b")
		r.Script(ahead("pqr", 0).answer, "c")
		r.expectPull(3, "")
		r.expectPull(3, "")
		r.expectWritten()
	})
}

func TestLogsThatDifferAreNeverSpliced(t *testing.T) {
	withPuller(t, func(r *pullerRig) {
		r.log.SkipTo(ahead("o", 0).tip)
		r.Script(ahead("pqr", 0).answer, "b")
		r.expectPull(1, "differs")
	})
}

func TestSourceThatFailedOrCrawledIsPassedOver(t *testing.T) {
	failing, crawling := ahead("pqr", 0), ahead("pqr", 0)
	failing.fails = func(req *wire.Request) bool { return req.Log.From > 1 }
	crawling.pageTime = 3 * scripted.Timeout / 4
	for cause, nearer := range map[string]source{"refused": failing, "slow": crawling} {
		t.Run(cause, func(t *testing.T) {
			withPuller(t, func(r *pullerRig) {
				r.Script(nearer.answer, "b")
				r.Script(ahead("pqr", 0).answer, "c")
				r.expectPull(1, cause)
				r.expectPull(3, "")
			})
		})
	}
}

func TestSnapshotIsTheLastResortOnceTheLogKeepsFailing(t *testing.T) {
	withPuller(t, func(r *pullerRig) {
		failing := ahead("pqr", 0)
		failing.fails = func(*wire.Request) bool { return true }
		r.Script(failing.answer, "b")
		r.Script(ahead("pqr", 2).answer, "c")
		for range maxStrikes {
			r.expectPull(0, "refused")
		}
		r.expectPull(3, "")
		r.expectWritten("x@3", "y@3", "z@3")
		if b := r.bounds; b.Base != 3 || b.Collected != 3 || b.Copying != nil || !r.floorRaised {
			r.T.Errorf("the bounds are %+v, and the floor was raised: %t", b, r.floorRaised)
		}
	})
}

func TestSilentSiteIsNotWaitedFor(t *testing.T) {
	withPuller(t, func(r *pullerRig) {
		r.Script(ahead("pqr", 2).answer, "b")
		r.Net.Cut("a", "c")
		start := time.Now()
		r.expectPull(3, "")
		if took := time.Since(start); took > scripted.Timeout/4 {
			r.T.Errorf("it took %v", took)
		}
	})
}

func TestSnapshotResumesAtItsOwnPositionWhileTheSourceCanReadThere(t *testing.T) {
	for name, c := range map[string]struct {
		collected, tip txlog.Position
		written        []string
	}{
		"it can":           {3, 3, []string{"x@3", "y@3", "z@3"}},
		"it has collected": {4, 5, []string{"x@3", "x@5", "y@5", "z@5"}},
	} {
		t.Run(name, func(t *testing.T) {
			withPuller(t, func(r *pullerRig) {
				failing := ahead("pqr", 2)
				failing.fails = func(req *wire.Request) bool { return req.Read.From.Key == "y" }
				r.Script(failing.answer, "b")
				r.expectPull(0, "refused")
				r.Script(ahead("pqrst", c.collected).answer, "b")
				r.expectPull(c.tip, "")
				r.expectWritten(c.written...)
			})
		})
	}
}

func TestSiteWhoseStoreFailsPinsNoSourcesHistory(t *testing.T) {
	withPuller(t, func(r *pullerRig) {
		r.Script(ahead("pqr", 2).answer, "b")
		r.refused = "y"
		r.expectPull(0, "disk is full")
		reads := len(r.Asked("b", wire.KindCopyRead))
		r.expectPull(0, "disk is full")
		r.refused = ""
		r.shared.Sick = func() error { return errors.New("sick") }
		r.expectPull(0, "sick")
		if got := len(r.Asked("b", wire.KindCopyRead)); got != reads {
			r.T.Errorf("it asked for %d more pages", got-reads)
		}
		r.shared.Sick = func() error { return nil }
		r.expectPull(3, "")
	})
}

func TestSystemGroupWaitsForNoOthersTurn(t *testing.T) {
	withPuller(t, func(r *pullerRig) {
		for range maxPulls {
			r.shared.pages <- struct{}{}
			r.shared.snapshots <- struct{}{}
		}
		r.Puller = new(NewPuller(r.shared, txlog.System, r.log, r, r))
		r.Script(ahead("pqr", 2).answer, "b")
		r.expectPull(3, "")
	})
}

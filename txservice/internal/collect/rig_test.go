package collect

import (
	"context"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/counters"
	"github.com/paxoscp/paxoscp/txservice/internal/data"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/work/worktest"
	"github.com/paxoscp/paxoscp/txservice/store"
)

const (
	timeout = scripted.Timeout
	history = 8 * time.Minute
	pass    = history / passesPerHistory
)

// fakeGroup stands in for all the other parts of a group. Each of its entries makes
// one write.
type fakeGroup struct {
	mu      sync.Mutex
	tip     txlog.Chain
	entries []txlog.Logged
	bounds  data.Bounds
	lead    paxos.Lead
	unfit   error
	behind  bool
	// steps lists what was done to the store, and the step named failing fails.
	steps   []string
	failing string
}

func (g *fakeGroup) change(edit func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	edit()
}

func locked[T any](g *fakeGroup, field *T) T {
	g.mu.Lock()
	defer g.mu.Unlock()
	return *field
}

func (g *fakeGroup) step(name string) error {
	g.change(func() { g.steps = append(g.steps, name) })
	if name == locked(g, &g.failing) {
		return memstore.ErrInjected
	}
	return nil
}

func (g *fakeGroup) Tip() txlog.Chain     { return locked(g, &g.tip) }
func (g *fakeGroup) Lead() paxos.Lead     { return locked(g, &g.lead) }
func (g *fakeGroup) Unfit() error         { return locked(g, &g.unfit) }
func (g *fakeGroup) Bounds() *data.Bounds { return new(locked(g, &g.bounds)) }
func (g *fakeGroup) Behind() bool         { return locked(g, &g.behind) }
func (g *fakeGroup) NewTx() *txlog.Tx     { return &txlog.Tx{} }

func (g *fakeGroup) Status() driver.Status {
	tip := g.Tip()
	return driver.Status{Decided: tip.Position, Applied: tip.Position, Horizon: tip.Horizon}
}

func (g *fakeGroup) Entries(_ context.Context, from txlog.Position, _ int) ([]txlog.Logged, error) {
	return locked(g, &g.entries)[from-1 : from], nil
}

func (g *fakeGroup) RaiseFloor(context.Context) error                   { return g.step("floor") }
func (g *fakeGroup) AwaitApplied(context.Context, txlog.Position) error { return g.step("apply") }
func (g *fakeGroup) LoadBounds(context.Context) (*data.Bounds, error)   { return g.Bounds(), nil }

func (g *fakeGroup) ChangeBounds(_ context.Context, change func(*data.Bounds)) (*data.Bounds, error) {
	if err := g.step("bounds"); err != nil {
		return nil, err
	}
	g.change(func() { change(&g.bounds) })
	return g.Bounds(), nil
}

func (g *fakeGroup) CommitOwn(_ context.Context, tx *txlog.Tx) error {
	g.setHorizon(tx.Horizon)
	return nil
}

func (g *fakeGroup) setHorizon(p txlog.Position) { g.change(func() { g.tip.Horizon = p }) }

// rig is the collector of a group at site a, which is its keeper until another leads.
type rig struct {
	*testing.T
	*fakeGroup
	sites     *scripted.Sites
	disk      *memstore.Disk
	shared    *Shared
	pins      *Pins
	collector *Collector
}

func run(t *testing.T, script func(*rig)) {
	scripted.Run(t, func(s *scripted.Sites) {
		r := &rig{T: s.T, fakeGroup: &fakeGroup{tip: txlog.Chain{Members: scripted.Members()}}, sites: s, disk: memstore.New(true)}
		r.shared = NewShared(Options{
			Scope: worktest.Scope(s.T, timeout), Peers: s.Peers, Store: r.disk.Open(), Counters: &counters.Counters{},
			Voter:   func() txlog.Voter { return scripted.Voter(scripted.Home) },
			History: func() time.Duration { return history },
		})
		r.pins = &Pins{Scope: r.shared.Scope, Peers: s.Peers, Group: "g"}
		r.disk.Intercept(func(op memstore.Op) error {
			if op.Kind == memstore.Write {
				return nil
			}
			return r.step(string(op.Kind))
		})
		r.restart()
		script(r)
	})
}

// restart replaces the collector by one that remembers nothing.
func (r *rig) restart() {
	r.collector = New(r.shared, Parts{
		Group: "g", Replica: r.fakeGroup, Bounds: r.fakeGroup, Committer: r.fakeGroup, Pins: r.pins,
		Log: r.fakeGroup, Floor: r.fakeGroup, Catcher: r.fakeGroup,
	})
}

// write adds an entry for each key, from a proposer whose clock shows that time.
func (r *rig) write(clock time.Time, keys ...string) {
	for _, key := range keys {
		at := r.Tip().Position + 1
		if err := r.disk.Open().Write(r.Context(), "g", []store.Version{{Position: store.Position(at), Key: key}}); err != nil {
			r.Fatal(err)
		}
		entry := txlog.Entry{Time: clock.UnixMilli()}
		r.change(func() {
			r.entries = append(r.entries, txlog.Logged{Value: entry.Value(), Writes: uint64(at)})
			r.tip.Position, r.tip.Written = at, at
		})
	}
}

// tickFor lets time pass, with a tick each second.
func (r *rig) tickFor(d time.Duration) {
	for end := time.Now().Add(d); time.Now().Before(end); {
		time.Sleep(time.Second)
		r.collector.Tick()
		synctest.Wait()
	}
}

// collect makes an operator's request.
func (r *rig) collect(req wire.Collect) (removed int, err error) {
	var reply wire.Reply
	err = r.collector.Collect(r.sites.Within(timeout), &req, &reply)
	return reply.Collected, err
}

func (r *rig) expectHorizon(when string, want txlog.Position) {
	r.Helper()
	if got := r.Tip().Horizon; got != want {
		r.Errorf("%s, the horizon is %d, want %d", when, got, want)
	}
}

// expectSteps checks the steps since the last check.
func (r *rig) expectSteps(want ...string) {
	r.Helper()
	if got := locked(r.fakeGroup, &r.steps); !slices.Equal(got, want) {
		r.Errorf("the steps were %q, want %q", got, want)
	}
	r.change(func() { r.steps = nil })
}

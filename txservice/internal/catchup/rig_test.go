package catchup

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/counters"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/work/worktest"
)

// newOptions returns those of a healthy site that has no store.
func newOptions(s *scripted.Sites, contact *fakeContact) Options {
	return Options{
		Scope: worktest.Scope(s.T, scripted.Timeout), Peers: s.Peers, Counters: &counters.Counters{}, Contact: contact,
		Voters: func(m txlog.Membership) txlog.Membership { return m },
		Sick:   func() error { return nil },
	}
}

type fakeContact struct{ lost atomic.Bool }

func (c *fakeContact) InTouch() bool        { return !c.lost.Load() }
func (c *fakeContact) Neighbours() []string { return scripted.Members().Sites() }

// fakeLog is the site's decided log. It keeps only the tip.
type fakeLog struct {
	mu      sync.Mutex
	tip     txlog.Chain
	movedAt time.Time
}

func newLog() *fakeLog { return &fakeLog{tip: txlog.Genesis("g", scripted.Members())} }

func (l *fakeLog) Tip() txlog.Chain {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.tip
}

func (l *fakeLog) Status() driver.Status {
	l.mu.Lock()
	defer l.mu.Unlock()
	return driver.Status{Decided: l.tip.Position, MovedAt: l.movedAt}
}

func (l *fakeLog) SkipTo(to txlog.Chain) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tip, l.movedAt = to, time.Now()
}

func (l *fakeLog) Learn(_ context.Context, p txlog.Position, value txlog.Value) error {
	if next, _ := l.Tip().Append(value); next.Position == p {
		l.SkipTo(next)
	}
	return nil
}

// advance decides one more position.
func (l *fakeLog) advance() {
	next, _ := l.Tip().Append(txlog.NewValue([]byte("any")))
	l.SkipTo(next)
}

func (l *fakeLog) AwaitDecided(ctx context.Context, p txlog.Position) error {
	for l.Tip().Position < p {
		if err := peers.Sleep(ctx, time.Millisecond); err != nil {
			return err
		}
	}
	return nil
}

func (l *fakeLog) DecidedWithin(ctx context.Context, p txlog.Position, limit time.Duration) bool {
	return peers.Sleep(ctx, limit) == nil && l.Tip().Position >= p
}

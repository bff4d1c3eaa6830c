// Package health finds out whether a site's store can be relied on right now.
//
// A store that is down is easy to notice. One that hangs or crawls is not, since
// each of its callers only gives up in its own time. So a [Monitor] probes the
// store with a small write and a read for as long as it is in use, and keeps the
// verdict for all to see. An idle store is left alone.
//
// The verdict is only a hint. No safety rests on it: a site that is wrongly
// taken for sick still votes, and merely sends its clients elsewhere.
package health

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

const (
	// failuresToFall is how many probes in a row must fail quickly. A single
	// slow one is enough.
	failuresToFall = 2
	// passesToRecover is how many probes in a row a sick store must pass.
	passesToRecover = 4
)

// Options says what a [Monitor] watches.
type Options struct {
	// Probe writes to the store and reads from it.
	Probe func(context.Context) error
	// Timeout is the cluster's. A probe may take half of it.
	Timeout time.Duration
	Logger  logrus.FieldLogger
}

// Trouble describes a store that is sick.
type Trouble struct {
	Cause error
	Since time.Time
	// Aside is set while the other sites are a healthy majority. If they are not,
	// clients would gain nothing by going there.
	Aside bool
}

// Monitor keeps the verdict on one store. It is safe for concurrent use.
type Monitor struct {
	options Options
	used    atomic.Bool
	asked   chan struct{}
	trouble atomic.Pointer[Trouble]

	mu sync.Mutex
	// next is the probe that has not started yet.
	next *work.Future
	// sickAt is when the store last failed a probe while it was sick.
	sickAt time.Time
}

// NewMonitor returns a monitor that does nothing until it is run.
func NewMonitor(o Options) *Monitor {
	return &Monitor{options: o, asked: make(chan struct{}, 1), next: work.NewFuture()}
}

// Trouble returns nil while the store is healthy.
func (m *Monitor) Trouble() *Trouble { return m.trouble.Load() }

// Aside returns the cause if the site should leave its work to the others.
func (m *Monitor) Aside() error {
	if t := m.trouble.Load(); t != nil && t.Aside {
		return t.Cause
	}
	return nil
}

// Sickness describes trouble that has lasted, or is empty.
func (m *Monitor) Sickness() string {
	if t := m.trouble.Load(); t != nil && time.Since(t.Since) > 2*m.options.Timeout {
		return fmt.Sprintf("sick for %v: %v", time.Since(t.Since).Round(time.Second), t.Cause)
	}
	return ""
}

// SickWithin reports whether the store has been sick in the last span of time.
func (m *Monitor) SickWithin(span time.Duration) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.trouble.Load() != nil || time.Since(m.sickAt) < span
}

// Check fails unless the store passes a probe that starts after the call.
// Concurrent callers share one.
func (m *Monitor) Check(ctx context.Context) error {
	if t := m.trouble.Load(); t != nil {
		return t.Cause
	}
	m.mu.Lock()
	p := m.next
	m.mu.Unlock()
	signal(m.asked)
	return p.Wait(ctx)
}

// signal wakes the channel's reader, unless that is due already.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// noteUse has the store probed at the next tick.
func (m *Monitor) noteUse() {
	if !m.used.Load() {
		m.used.Store(true)
	}
}

// Run probes the store until the context ends. spare reports whether the other
// sites can do without this one just now.
func (m *Monitor) Run(ctx context.Context, spare func(context.Context) bool) {
	var running sync.WaitGroup
	defer running.Wait()
	// Not a time.Ticker: in virtual time, one that falls due while nobody waits for
	// it can crash the race detector.
	tick := make(chan struct{}, 1)
	running.Go(func() {
		for peers.Sleep(ctx, m.options.Timeout/4) == nil {
			signal(tick)
		}
	})
	// A call that ignores its context keeps its token, so they cannot pile up.
	token := make(chan struct{}, 1)
	for failures, passes := 0, 0; ; {
		select {
		case <-ctx.Done():
			return
		case <-m.asked:
		case <-tick:
			if !m.used.Swap(false) && failures == 0 && m.Trouble() == nil {
				continue
			}
		}
		slow, err := m.probeOnce(ctx, token, &running)
		switch {
		case ctx.Err() != nil:
		case err == nil:
			failures = 0
			if passes++; passes >= passesToRecover {
				m.recover()
			}
		default:
			passes = 0
			if failures++; slow || failures >= failuresToFall {
				m.fall(ctx, err, spare)
			}
		}
	}
}

// probeOnce runs the next probe, for at most half a timeout.
func (m *Monitor) probeOnce(life context.Context, token chan struct{}, running *sync.WaitGroup) (slow bool, err error) {
	m.mu.Lock()
	p := m.next
	m.next = work.NewFuture()
	m.mu.Unlock()

	limit := m.options.Timeout / 2
	ctx, cancel := context.WithTimeout(life, limit)
	defer cancel()
	result := make(chan error, 1)
	select {
	case token <- struct{}{}:
		running.Go(func() {
			err := m.options.Probe(ctx)
			<-token
			result <- err
		})
	case <-ctx.Done():
	}
	select {
	case err = <-result:
	case <-ctx.Done():
		err = ctx.Err()
	}
	switch slow = err != nil && ctx.Err() != nil; {
	case slow:
		err = fmt.Errorf("its store takes over %v for a small write and read", limit)
	case err != nil:
		err = fmt.Errorf("its store fails: %w", err)
	}
	p.Finish(err)
	return slow, err
}

func (m *Monitor) fall(ctx context.Context, cause error, spare func(context.Context) bool) {
	now := Trouble{Cause: cause, Since: time.Now()}
	if old := m.trouble.Load(); old != nil {
		now.Since, now.Aside = old.Since, old.Aside
	} else {
		m.options.Logger.WithError(cause).Warn("the site is sick; while the other sites are a healthy majority, its clients go there")
	}
	m.mu.Lock()
	m.sickAt = time.Now()
	m.mu.Unlock()
	// The verdict comes first, for the sake of other sites that ask the same now.
	m.trouble.Store(&now)
	m.trouble.Store(&Trouble{Cause: cause, Since: now.Since, Aside: spare(ctx)})
}

func (m *Monitor) recover() {
	if old := m.trouble.Swap(nil); old != nil {
		m.options.Logger.Infof("the store is healthy again, after %v", time.Since(old.Since).Round(time.Second))
	}
}

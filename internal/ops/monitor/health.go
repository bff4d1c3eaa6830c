package monitor

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice"
)

var errStopped = errors.New("the service has stopped")

// serveHealth fails only if a restart could help.
func (m *Monitor) serveHealth(w http.ResponseWriter, _ *http.Request) {
	if len(m.running()) == 0 {
		answer(w, errStopped)
		return
	}
	answer(w, nil)
}

// serveReadiness passes if a service here could serve a transaction now.
func (m *Monitor) serveReadiness(w http.ResponseWriter, r *http.Request) {
	answer(w, m.checks.await(r.Context(), func() error {
		err := errStopped
		for _, service := range m.running() {
			if err = ready(m.life, service); err == nil {
				break
			}
		}
		return err
	}))
}

// checks runs one check of readiness at a time, so that however many people ask, a
// store gets few writes, and one that hangs holds one goroutine.
type checks struct {
	patience time.Duration

	mu      sync.Mutex
	running *check
}

type check struct {
	began time.Time
	// done is closed once err is set.
	done chan struct{}
	err  error
}

// await returns the result of the check in progress or of a new one, or fails once
// that check has outlasted the patience.
func (cs *checks) await(ctx context.Context, run func() error) error {
	c := cs.join(run)
	select {
	case <-c.done:
		return c.err
	case <-time.After(time.Until(c.began.Add(cs.patience))):
		return fmt.Errorf("no answer for %v from its store or from a majority of sites", time.Since(c.began).Round(time.Second))
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (cs *checks) join(run func() error) *check {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if cs.running == nil {
		c := &check{began: time.Now(), done: make(chan struct{})}
		cs.running = c
		go func() {
			c.err = run()
			cs.mu.Lock()
			defer cs.mu.Unlock()
			cs.running = nil
			close(c.done)
		}()
	}
	return cs.running
}

func answer(w http.ResponseWriter, err error) {
	if err != nil {
		http.Error(w, printable.Line(err.Error()), http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	fmt.Fprintln(w, "ok")
}

// ready checks that the site votes, that its store can write and read, and that a
// majority answers it.
func ready(ctx context.Context, service *txservice.Service) error {
	reply, err := ask(ctx, service, &wire.Request{Hello: &wire.Hello{}})
	if err != nil {
		return err
	}
	if reply.Site.Problem != "" {
		return errors.New(reply.Site.Problem)
	}
	if _, err = ask(ctx, service, wire.NewProbe()); err != nil {
		return err
	}
	_, err = ask(ctx, service, &wire.Request{Group: txlog.System, Begin: &wire.Begin{Confirm: true}})
	return err
}

func ask(ctx context.Context, service *txservice.Service, req *wire.Request) (*wire.Reply, error) {
	reply := new(wire.Reply)
	if err := codec.Unmarshal(service.Handle(ctx, codec.Marshal(req)), reply); err != nil {
		return nil, err
	}
	if reply.Error != nil {
		return nil, reply.Error
	}
	return reply, nil
}

// Package work holds the few ways in which a service does things in the background.
//
// A service may have a hundred thousand groups, most of them idle. So nothing here
// keeps a goroutine or a timer while there is no work. All of it belongs to one
// [Scope], which ends it and waits for it.
//
// No lock of this package is held while a caller's function runs, so whatever does
// not wait may be called under any other lock.
package work

import (
	"context"
	"strconv"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Scope is what all parts of a service share: its lifetime, its goroutines, its
// deadlines and its log. It knows nothing of the parts.
type Scope struct {
	life    context.Context
	stop    context.CancelCauseFunc
	timeout time.Duration
	log     logrus.FieldLogger

	short, long, background deadlines
	warnings                warnings

	mu      sync.Mutex
	closed  bool
	running sync.WaitGroup
}

// NewScope returns a scope that lasts until [Scope.Stop]. It keeps ctx's values,
// and not its end. timeout is the cluster's.
func NewScope(ctx context.Context, timeout time.Duration, log logrus.FieldLogger) *Scope {
	s := &Scope{timeout: timeout, log: log}
	s.life, s.stop = context.WithCancelCause(context.WithoutCancel(ctx))
	s.short.limit = timeout
	s.long.limit = LongTimeouts * timeout
	s.background.limit = BackgroundTimeouts * timeout
	return s
}

// Life returns a context that ends with the scope.
func (s *Scope) Life() context.Context { return s.life }

// Stop ends the scope. The first cause stays.
func (s *Scope) Stop(cause error) { s.stop(cause) }

// Stopped reports whether the scope has ended.
func (s *Scope) Stopped() bool { return s.life.Err() != nil }

// Timeout returns the silence after which a peer counts as lost. Most other times
// in a service follow from it.
func (s *Scope) Timeout() time.Duration { return s.timeout }

// Go runs f on a goroutine of its own, unless [Scope.Wait] has begun.
func (s *Scope) Go(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed {
		s.running.Go(f)
	}
}

// Wait returns once all goroutines have ended.
func (s *Scope) Wait() {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	s.running.Wait()
}

// Logger returns the service's logger.
func (s *Scope) Logger() logrus.FieldLogger { return s.log }

// GroupLogger returns a logger that names a group, as text whatever the formatter.
func (s *Scope) GroupLogger(name txlog.Group) logrus.FieldLogger {
	quoted := strconv.Quote(string(name))
	return s.log.WithField("group", quoted[1:len(quoted)-1])
}

// Retry repeats work on the store until it succeeds, or returns false once the
// scope ends.
func (s *Scope) Retry(what string, work func() error) bool {
	pause := peers.Backoff{Bound: 10 * time.Millisecond, Max: s.timeout / 2}
	for {
		err := work()
		if err == nil {
			return true
		}
		s.Warn(s.log.WithError(err), what+" failed; trying again")
		if pause.Wait(s.life) != nil {
			return false
		}
	}
}

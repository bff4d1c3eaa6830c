package work

import (
	"context"
	"sync/atomic"
	"time"
)

// The lengths of the longer deadlines, in timeouts.
const (
	LongTimeouts       = 2
	BackgroundTimeouts = 30
)

// ShortDeadline returns a context for a store call or a request: one timeout.
func (s *Scope) ShortDeadline() context.Context { return s.short.context(s.life) }

// LongDeadline returns a context for work that may have to outlast a peer's timeout.
func (s *Scope) LongDeadline() context.Context { return s.long.context(s.life) }

// BackgroundDeadline returns a context for a deletion that nobody waits for.
func (s *Scope) BackgroundDeadline() context.Context { return s.background.context(s.life) }

// deadlines hands out contexts that end after about a fixed limit. Requests that
// arrive close together share one, which spares each a timer of its own.
type deadlines struct {
	limit   time.Duration
	current atomic.Pointer[deadline]
}

type deadline struct {
	ctx    context.Context
	cancel context.CancelFunc // its timer or the scope's end does that
	made   time.Time
}

func (d *deadlines) context(life context.Context) context.Context {
	slack := d.limit / 32
	current := d.current.Load()
	if current == nil || time.Since(current.made) > slack {
		current = &deadline{made: time.Now()}
		current.ctx, current.cancel = context.WithTimeout(life, d.limit+slack)
		d.current.Store(current)
	}
	return current.ctx
}

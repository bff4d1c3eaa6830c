package peers

import (
	"context"
	"sync/atomic"
	"time"
)

// hedge is the fallback of a call. It starts when the call has failed, or beside
// the call when that has stalled. Giving the call up instead would starve a client
// that is far from every service.
//
// The call stays on its caller's goroutine, so one that is answered in time pays
// only for a context and a timer.
type hedge struct {
	// ctx is for the call. It ends once the fallback has succeeded.
	ctx    context.Context
	cancel context.CancelFunc
	timer  *time.Timer

	fallback func(context.Context) Result
	// claimed is set by whoever runs the fallback, or rules it out.
	claimed atomic.Bool
	done    chan struct{}
	result  Result
}

// startHedge asks stalled at each interval, until it says yes. The caller must
// call stop.
func startHedge(ctx context.Context, every time.Duration, stalled func() bool, fallback func(context.Context) Result) *hedge {
	h := &hedge{fallback: fallback, done: make(chan struct{})}
	h.ctx, h.cancel = context.WithCancel(ctx)
	h.timer = time.AfterFunc(every, func() {
		for h.ctx.Err() == nil && !h.claimed.Load() {
			if stalled() {
				h.run()
				return
			}
			_ = Sleep(h.ctx, every) // The loop sees the context end.
		}
	})
	return h
}

func (h *hedge) run() {
	if h.claimed.Swap(true) {
		return
	}
	defer close(h.done)
	h.result = h.fallback(h.ctx)
	if h.result.Err == nil {
		h.cancel()
	}
}

// wait returns the fallback's result, and starts it if need be.
func (h *hedge) wait() Result {
	h.run()
	<-h.done
	return h.result
}

// stop ends the fallback, and returns once that no longer uses the request.
func (h *hedge) stop() {
	h.timer.Stop()
	h.cancel()
	if h.claimed.Swap(true) {
		<-h.done
	}
}

package admin

import (
	"context"
	"errors"
	"iter"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// verifiedSite sends requests to one site and never to another in its place.
type verifiedSite struct {
	name     string
	peers    *peers.Peers
	services []peers.Service
	turn     atomic.Uint32
	// lost spares each further group the wait for a site that is gone or stuck.
	lost atomic.Pointer[error]
}

func (s *verifiedSite) lose(err error) error {
	s.lost.CompareAndSwap(nil, &err)
	return err
}

// call tries each of the site's services, and outlasts brief trouble.
func (s *verifiedSite) call(ctx context.Context, req *wire.Request) (*wire.Reply, error) {
	const maxRefusals, maxOverloads = 3, 30
	pause := peers.Backoff{Bound: 20 * time.Millisecond, Max: s.peers.Timeout() / 2}
	for silences, refusals, overloads := 0, 0, 0; ; {
		if lost := s.lost.Load(); lost != nil {
			return nil, *lost
		}
		turn := s.turn.Load()
		reply, err := s.peers.Call(ctx, s.services[int(turn)%len(s.services)], req)
		if err == nil || ctx.Err() != nil {
			return reply, err
		}
		switch _, answered := errors.AsType[*wire.Error](err); {
		case !answered:
			if silences++; silences > len(s.services) {
				return nil, s.lose(err)
			}
			s.turn.CompareAndSwap(turn, turn+1)
		case wire.CodeOf(err) == wire.Overloaded:
			overloads++
		case wire.CodeOf(err) == wire.Unavailable:
			refusals++
			s.turn.CompareAndSwap(turn, turn+1)
		default:
			return nil, err
		}
		if refusals == maxRefusals || overloads == maxOverloads || pause.Wait(ctx) != nil {
			return nil, err
		}
	}
}

// feed hands out items one by one while it fetches the next page of them.
type feed[T any] struct {
	pages chan []T
	page  []T
	// err is why the feed ended early, once peek has returned nil.
	err error
}

// newFeed fetches until the pages or the context end.
func newFeed[T any](ctx context.Context, pages iter.Seq2[[]T, error]) *feed[T] {
	f := &feed[T]{pages: make(chan []T)}
	go func() {
		defer close(f.pages)
		for page, err := range pages {
			if f.err = err; err != nil {
				return
			}
			select {
			case f.pages <- page:
			case <-ctx.Done():
				f.err = ctx.Err()
				return
			}
		}
	}()
	return f
}

// peek returns the next item, or nil at the end.
func (f *feed[T]) peek() *T {
	for len(f.page) == 0 {
		var open bool
		if f.page, open = <-f.pages; !open {
			return nil
		}
	}
	return &f.page[0]
}

func (f *feed[T]) skip() { f.page = f.page[1:] }

package bulk

import (
	"context"
	"errors"
	"fmt"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// Snapshot returns a group's cells, in order of key and attribute, at one
// position that includes every commit from before the call. The stream can be
// read once. While it is being read, the site puts off collection.
func (c *Cluster) Snapshot(ctx context.Context, group txlog.Group) (txlog.Position, Cells, error) {
	begun, err := c.ask(ctx, &wire.Request{Group: group, Begin: &wire.Begin{Confirm: true}})
	if err != nil {
		return 0, nil, err
	}
	// The first page fixes the position, so that the hold covers it from the start.
	pages := pager{cluster: c}
	reply, err := c.retry(ctx, pages.read, &wire.Request{Group: group, Read: &wire.Read{At: begun.Chain.Position, OrLater: true, Hold: true}})
	if err != nil {
		return 0, nil, err
	}
	at := reply.Page.At
	return at, Stream(func(emit func(wire.Cell) bool) error {
		for {
			for _, cell := range reply.Page.Cells {
				if !emit(cell) {
					return nil
				}
			}
			if reply.Page.Next == nil {
				return nil
			}
			reply, err = c.retry(ctx, pages.read, &wire.Request{Group: group, Read: &wire.Read{At: at, From: *reply.Page.Next, Hold: true}})
			if err != nil {
				return err
			}
		}
	}), nil
}

// pager keeps a copy with the service that puts off collection for it. Others may
// have collected the position by now, the client's own site included.
type pager struct {
	cluster *Cluster
	holder  peers.Service
}

func (p *pager) read(ctx context.Context, req *wire.Request) (*wire.Reply, error) {
	result := p.cluster.router.DoVia(ctx, p.holder, req)
	switch {
	case result.Err == nil:
		p.holder = result.From
	case wire.CodeOf(result.Err) == wire.TooOld && result.From != p.holder && p.holder != peers.Service{}:
		// A sick holder is better than none.
		if reply, err := p.cluster.peers.Call(ctx, p.holder, req); err == nil {
			return reply, nil
		}
	}
	return result.Reply, result.Err
}

func (c *Cluster) ask(ctx context.Context, req *wire.Request) (*wire.Reply, error) {
	return c.retry(ctx, c.router.Do, req)
}

// retry rides out a short outage, which would otherwise cost the whole copy.
func (c *Cluster) retry(ctx context.Context, send func(context.Context, *wire.Request) (*wire.Reply, error), req *wire.Request) (*wire.Reply, error) {
	step, cancel := c.step(ctx)
	defer cancel()
	for pause := retryPause(); ; {
		reply, err := send(step, req)
		switch {
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case err == nil:
			return reply, nil
		case wire.CodeOf(err) == wire.TooOld:
			return nil, fmt.Errorf("%w: %w; the copy stalled, changed site or met a forced collection, so run it again", txclient.ErrTooOld, err)
		case wire.CodeOf(err) == wire.Invalid, errors.Is(err, peers.ErrReplaced):
			return nil, fmt.Errorf("%w: %w", txclient.ErrInvalid, err)
		case pause.Wait(step) != nil:
			return nil, fmt.Errorf("%w: %w", txclient.ErrUnavailable, err)
		}
	}
}

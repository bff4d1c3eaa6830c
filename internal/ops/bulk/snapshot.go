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
	moment, err := c.Moment(ctx, []txlog.Group{group})
	if err != nil {
		return 0, nil, err
	}
	defer moment.Close()
	g := moment.groups()[0]
	cells, err := g.Cells(ctx)
	return g.Position(), cells, err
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

package txclient

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// reopen is the remedy for [ErrReplaced].
const reopen = "what the client has seen means nothing in the new cluster, so close it and open another"

// source is where a client's description of its cluster came from.
type source struct {
	// path is empty for a cluster that is described in code.
	path string
	// replaced holds an [ErrReplaced] while the file names another cluster.
	replaced atomic.Pointer[error]
}

// follow takes up changes to the cluster file until the client closes. If the file
// comes to name another cluster, the client stays with its own.
func (c *Client) follow(config Config) {
	warn := func(err error) { c.log.WithError(err).Warn("keeping the cluster file as it was") }
	cluster.WatchFrom(c.life, c.source.path, config, time.Second, func(changed Config) {
		if changed.ID != config.ID {
			err := fmt.Errorf("%w: %s now names cluster %q, not %q; %s", ErrReplaced, c.source.path, changed.ID, config.ID, reopen)
			c.source.replaced.Store(&err)
			warn(err)
			return
		}
		c.source.replaced.Store(nil)
		c.peers.Reload(changed)
		c.router.Reload()
	}, warn)
}

// withAdvice adds what to do if a failure may come of a description that is out of
// date. That looks like an outage, since services drop what they cannot open.
func (c *Client) withAdvice(err error) error {
	const changed = "if the services are running, their addresses, key or cluster id have changed"
	replaced := c.source.replaced.Load()
	switch {
	case errors.Is(err, peers.ErrReplaced):
		return fmt.Errorf("%w; %s", err, reopen)
	case wire.CodeOf(err) != wire.Unavailable, c.life.Err() != nil:
		return err
	case replaced != nil:
		return fmt.Errorf("%w; %w", err, *replaced)
	case !c.router.LostTouch():
		return err
	case c.source.path == "":
		return fmt.Errorf("%w; %s: open a new client with the current ones", err, changed)
	}
	return fmt.Errorf("%w; %s: bring %s and its key file up to date", err, changed, c.source.path)
}

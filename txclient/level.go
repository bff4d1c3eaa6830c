package txclient

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/wire"
)

// levelCheck is what a client knows of its cluster's level.
type levelCheck struct {
	// reached is set once the cluster is known to be at [wire.LockLevel], which it
	// never leaves.
	reached atomic.Bool
	// lowAt is when it was last found lower, for a claim's sake.
	lowAt atomic.Pointer[time.Time]
}

// lowLevelTimeouts is how long a client goes without claims before it asks again.
const lowLevelTimeouts = 10

// mayClaim reports whether the cluster has claims. Below that, transactions only rerun.
func (c *Client) mayClaim(ctx context.Context) bool {
	if at := c.level.lowAt.Load(); at != nil && !c.level.reached.Load() && time.Since(*at) < lowLevelTimeouts*c.peers.Timeout() {
		return false
	}
	err := c.requireLevel(ctx, "a claim")
	if errors.Is(err, ErrInvalid) {
		c.level.lowAt.Store(new(time.Now()))
	}
	return err == nil
}

// requireLevel refuses a feature of [wire.LockLevel] in a cluster below that. It must
// precede whatever uses one, since an older service would skip the new fields.
func (c *Client) requireLevel(ctx context.Context, feature string) error {
	if c.level.reached.Load() {
		return nil
	}
	_, err := c.router.Do(ctx, &wire.Request{Require: &wire.Require{Level: wire.LockLevel, Feature: feature}})
	switch {
	case err == nil:
		c.level.reached.Store(true)
		return nil
	case wire.CodeOf(err) == wire.Invalid && !strings.Contains(err.Error(), feature):
		// The first release does not know the question.
		return fmt.Errorf(`%w: %s needs level %d, and a service runs the first release: replace it, and run "paxoscp upgrade"`, ErrInvalid, feature, wire.LockLevel)
	}
	return classify(c.withAdvice(err))
}

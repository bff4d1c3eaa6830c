package txclient

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/paxoscp/paxoscp/internal/wire"
)

// levelCheck is what a client knows of its cluster's level.
type levelCheck struct {
	// reached is set once the cluster is known to be at [wire.LockLevel], which it
	// never leaves.
	reached atomic.Bool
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

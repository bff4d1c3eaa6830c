package scenario

import (
	"fmt"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// hang is a store's hook that holds each call until its caller gives up.
var hang = memstore.Hang(nil)

// startWith starts a stopped cluster that keeps so much history.
func startWith(c *Cluster, history time.Duration) {
	c.Config.History = history
	c.Form()
}

// load commits with a pause in between, for a span of time. It returns the commits,
// the time spent in calls that took over half a second, and the longest call.
func load(client *Client, key string, span, pause time.Duration) (commits int, stalled, worst time.Duration) {
	for end := time.Now().Add(span); time.Now().Before(end); time.Sleep(pause) {
		took := timed(func() {
			if client.Try(Patience, Group, key, "v") == nil {
				commits++
			}
		})
		worst = max(worst, took)
		if took > 500*time.Millisecond {
			stalled += took
		}
	}
	return commits, stalled, worst
}

// only applies a hook to one kind of call in one group.
func only(kind memstore.OpKind, group store.Group, hook func(memstore.Op) error) func(memstore.Op) error {
	return func(op memstore.Op) error {
		if op.Kind == kind && op.Group == group {
			return hook(op)
		}
		return nil
	}
}

func fail(memstore.Op) error { return errDisk }

// expectOneStall loads the cluster for a span, and allows a single stall of at
// most two timeouts.
func expectOneStall(c *Cluster, client *Client, span, pause time.Duration) {
	c.T.Helper()
	if commits, stalled, worst := load(client, client.Host, span, pause); stalled > 2*Timeout || stalled > worst {
		c.T.Errorf("%d commits stalled for %v of %v, the worst for %v; terms %v", commits, stalled, span, worst, terms(c))
	}
}

// manyRows returns keys and values, in turn.
func manyRows(count int, value string) []string {
	var pairs []string
	for i := range count {
		pairs = append(pairs, fmt.Sprintf("row%05d", i), value)
	}
	return pairs
}

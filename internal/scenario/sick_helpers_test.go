package scenario

import (
	"context"
	"time"

	"github.com/paxoscp/paxoscp/internal/memstore"
	"github.com/paxoscp/paxoscp/txclient"
)

// hang is a store's hook that holds each call until its caller gives up.
func hang(op memstore.Op) error {
	<-op.Done
	return errDisk
}

// try commits one write within a limit.
func (c *Client) try(limit time.Duration, group, key, value string) error {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	return c.Update(ctx, group, func(tx *txclient.Tx) error { return tx.Put(key, Attr, []byte(value)) })
}

// startWith starts a stopped cluster that keeps so much history.
func (c *Cluster) startWith(history time.Duration) {
	c.Config.History = history
	c.Start(c.Sites()...)
	c.AwaitReady(c.Sites()...)
	c.awaitInTouch()
}

// load commits with a pause in between, for a span of time. It returns the commits,
// the time spent in calls that took over half a second, and the longest call.
func load(client *Client, key string, span, pause time.Duration) (commits int, stalled, worst time.Duration) {
	for end := time.Now().Add(span); time.Now().Before(end); time.Sleep(pause) {
		took := timed(func() {
			if client.try(patience, Group, key, "v") == nil {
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

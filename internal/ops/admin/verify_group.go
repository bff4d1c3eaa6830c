package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

const (
	// maxFaults ends the check of a group, since one fault may bring a million more.
	maxFaults = 10
	// maxOvertakings is how often a check starts again because collection overtook it.
	maxOvertakings = 4
	// stallTimeouts is how long a site that catches up may show no progress. It
	// shows none while it copies a snapshot.
	stallTimeouts = 30
)

// replica is a group at one site.
type replica struct {
	*verifiedSite
	// collected is the position after which the site's log starts.
	collected txlog.Position
	// applied is the site's chain, at or beyond the position being checked.
	applied txlog.Chain
	// err says why the site dropped out of the check.
	err error
}

// groupCheck is one attempt to check a group.
type groupCheck struct {
	*verifier
	report GroupReport
	// chain is the log up to the confirmed position.
	chain    txlog.Chain
	replicas []*replica
}

func (v *verifier) checkGroup(ctx context.Context, group txlog.Group) (GroupReport, error) {
	for attempt := 0; ; attempt++ {
		c := &groupCheck{verifier: v, report: GroupReport{Group: group, Unchecked: map[string]string{}}}
		for _, site := range v.sites {
			c.replicas = append(c.replicas, &replica{verifiedSite: site})
		}
		err := c.run(ctx)
		if err == nil && len(c.report.Faults) == 0 && attempt < maxOvertakings && c.overtaken(ctx) {
			continue
		}
		for _, r := range c.replicas {
			if r.err == nil {
				c.report.Sites = append(c.report.Sites, r.name)
			} else {
				c.report.Unchecked[r.name] = causeAt(r.name, r.err)
			}
		}
		return c.report, errors.Join(err, ctx.Err())
	}
}

func (c *groupCheck) run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if err := c.confirm(ctx); err != nil {
		return err
	}
	if c.chain.Writes > manyWrites {
		select {
		case c.large <- struct{}{}:
			defer func() { <-c.large }()
		case <-ctx.Done():
			return ctx.Err()
		}
		// The wait may have been long.
		if err := c.confirm(ctx); err != nil {
			return err
		}
	}
	var wg sync.WaitGroup
	for _, r := range c.replicas {
		wg.Go(func() { r.err = c.bring(ctx, r) })
	}
	wg.Wait()
	for _, r := range c.live() {
		go c.keepHold(ctx, r.verifiedSite)
	}

	return c.check(ctx)
}

// check reads the log once for all that follows it, and then what each needs besides.
func (c *groupCheck) check(ctx context.Context) error {
	c.report.First = c.chain.Position + 1
	if longest := c.longest(); longest != nil {
		c.report.First = longest.collected + 1
	}
	order := &orderCheck{memory: c.options.memory, faultAt: c.txFaultf}
	sums := newSumCheck(c)
	writes := newWriteSorter(c.options.memory)
	defer writes.close()
	ledger, err := c.startLedger(ctx)
	if ledger == nil || err != nil {
		return err
	}
	whole, err := c.checkLogs(ctx, func(e *LogEntry) error {
		order.add(e)
		ledger.add(e)
		if err := c.nonces.addEntry(c.report.Group, e); err != nil || e.Position <= c.chain.DroppedAt {
			return err
		}
		sums.add(e)
		return writes.addEntry(e)
	})
	if !whole || err != nil {
		return err
	}
	c.nonces.cover(c.report.Group, c.report.First, c.chain.Position)
	if longest := c.longest(); longest != nil {
		read := func(first, last txlog.Position) entryPages {
			return logPages(ctx, longest.call, c.report.Group, first, last)
		}
		if longest.err = order.finish(read); longest.err == nil {
			longest.err = sums.finish(ctx, longest, read)
		}
	}
	c.checkLedgers(ctx, ledger)
	return c.checkData(ctx, writes)
}

// longest returns the site with the longest log of those that are still being checked.
func (c *groupCheck) longest() *replica {
	live := c.live()
	if len(live) == 0 {
		return nil
	}
	return slices.MinFunc(live, func(a, b *replica) int { return cmp.Compare(a.collected, b.collected) })
}

// startsEmpty reports whether the retained log has all that made the group's data.
func (c *groupCheck) startsEmpty() bool { return c.report.First <= c.chain.DroppedAt+1 }

func (c *groupCheck) confirm(ctx context.Context) error {
	reply, err := c.router.Do(ctx, &wire.Request{Group: c.report.Group, Begin: &wire.Begin{Confirm: true}})
	if err == nil {
		c.chain, c.report.Position = *reply.Chain, reply.Chain.Position
	}
	return err
}

// hold asks a site to put off collection for a while.
func (c *groupCheck) hold(ctx context.Context, site *verifiedSite) error {
	_, err := site.call(ctx, &wire.Request{Group: c.report.Group, Read: &wire.Read{OrLater: true, Attrs: []string{""}, Hold: true, Locked: wire.PastLocks}})
	return err
}

func (c *groupCheck) keepHold(ctx context.Context, site *verifiedSite) {
	for peers.Sleep(ctx, 5*c.peers.Timeout()) == nil {
		_ = c.hold(ctx, site) // if it lapses, the check starts again
	}
}

// bring returns once a site has applied the confirmed position.
func (c *groupCheck) bring(ctx context.Context, r *replica) error {
	if err := c.hold(ctx, r.verifiedSite); err != nil {
		return err
	}
	pause := peers.Backoff{Bound: 5 * time.Millisecond, Max: c.peers.Timeout() / 8}
	for moved := time.Now(); ; {
		reply, err := r.call(ctx, &wire.Request{Group: c.report.Group, Progress: &wire.Progress{Want: c.chain.Position, Chain: true}})
		if err != nil {
			return err
		}
		if reply.Chain.Position > r.applied.Position {
			moved = time.Now()
		}
		switch r.applied = *reply.Chain; {
		case reply.Standing.Collected > c.chain.Position:
			return fmt.Errorf("it has collected position %d already", c.chain.Position)
		case r.applied.Position >= c.chain.Position:
			r.collected = reply.Standing.Collected
			return nil
		case time.Since(moved) > stallTimeouts*c.peers.Timeout():
			return r.lose(fmt.Errorf("it is still at position %d of %d in group %s: verify again once it has caught up",
				r.applied.Position, c.chain.Position, GroupName(c.report.Group)))
		}
		c.tell()
		if err := pause.Wait(ctx); err != nil {
			return err
		}
	}
}

// overtaken reports whether a site that dropped out has collected meanwhile, or seen a drop.
func (c *groupCheck) overtaken(ctx context.Context) bool {
	return slices.ContainsFunc(c.replicas, func(r *replica) bool {
		if r.err == nil {
			return false
		}
		reply, err := r.call(ctx, &wire.Request{Group: c.report.Group, Progress: &wire.Progress{Chain: true}})
		return err == nil && (reply.Standing.Collected > r.collected || reply.Chain.DroppedAt > c.chain.Position)
	})
}

func (c *groupCheck) live() []*replica {
	return slices.DeleteFunc(slices.Clone(c.replicas), func(r *replica) bool { return r.err != nil })
}

func (c *groupCheck) faultf(format string, args ...any) {
	if !c.hopeless() {
		c.report.Faults = append(c.report.Faults, fmt.Sprintf(format, args...))
	}
}

func (c *groupCheck) hopeless() bool { return len(c.report.Faults) >= maxFaults }

func (c *groupCheck) txFaultf(tx *txlog.Tx, p txlog.Position, format string, args ...any) {
	c.faultf("transaction %s at position %d "+format, append([]any{tx.ID.Text(c.report.Group), p}, args...)...)
}

package admin

import (
	"context"
	"fmt"
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// checkLogs reads the sites' logs side by side, and shows take each entry that took
// effect. It reports whether it reached the end.
func (c *groupCheck) checkLogs(ctx context.Context, take func(*LogEntry) error) (whole bool, err error) {
	live := c.live()
	feeds := make([]*feed[LogEntry], len(live))
	for i, r := range live {
		feeds[i] = newFeed(ctx, logPages(ctx, r.call, c.report.Group, r.collected+1, c.chain.Position))
		if r.applied.Position == c.chain.Position && r.applied.Digest != c.chain.Digest {
			c.faultf("site %s has digest %.8x at position %d, and the confirmed one is %.8x", r.name, r.applied.Digest, r.applied.Position, c.chain.Digest)
		}
	}
	var previous *LogEntry
	for p := c.report.First; p <= c.chain.Position; p++ {
		e := c.nextEntry(p, live, feeds)
		if e == nil {
			for _, r := range c.live() {
				r.err = fmt.Errorf("no site that answers has position %d", p)
			}
		}
		if e == nil || c.hopeless() {
			return false, nil
		}
		e.Entry = e.Value.Entry()
		c.checkLink(previous, e)
		if previous = e; !e.Void {
			c.report.Transactions += len(e.Entry.Txs)
			c.checkDrop(e)
			if err := take(e); err != nil {
				return false, err
			}
		}
		c.report.Entries++
		if c.entries.Add(1)%256 == 0 {
			c.tell()
		}
	}
	if previous != nil && previous.Digest != c.chain.Digest {
		c.faultf("the log has digest %.8x at position %d, and the confirmed one is %.8x", previous.Digest, previous.Position, c.chain.Digest)
	}
	return len(live) > 0, nil
}

// nextEntry takes position p from each site that retains it, and compares them.
func (c *groupCheck) nextEntry(p txlog.Position, live []*replica, feeds []*feed[LogEntry]) (first *LogEntry) {
	var from string
	for i, r := range live {
		if r.err != nil || p <= r.collected {
			continue
		}
		e := feeds[i].peek()
		if e == nil {
			r.err = feeds[i].err
			continue
		}
		feeds[i].skip()
		switch {
		case first == nil:
			// A copy, so that the page is not kept alive or filled with decoded entries.
			first, from = new(*e), r.name
		case e.Value.Hash != first.Value.Hash:
			c.faultf("sites %s and %s hold different entries at position %d", from, r.name, p)
		case e.Void != first.Void || e.Digest != first.Digest || e.Writes != first.Writes || e.Churn != first.Churn:
			c.faultf("sites %s and %s differ at position %d: %s against %s", from, r.name, p, describeLink(first), describeLink(e))
		}
	}
	return first
}

func describeLink(e *LogEntry) string {
	return fmt.Sprintf("digest %.8x, void %t, %d writes so far", e.Digest, e.Void, e.Writes)
}

// checkLink recomputes what a site stores beside an entry.
func (c *groupCheck) checkLink(previous, e *LogEntry) {
	// The digest before the first retained entry is gone, but the entry names it
	// if and only if extending what it names gives the entry's own.
	void := txlog.Extend(e.Entry.Prev, e.Value.Hash) != e.Digest
	if previous != nil {
		void = e.Entry.Prev != previous.Digest
		if txlog.Extend(previous.Digest, e.Value.Hash) != e.Digest {
			c.faultf("the digest at position %d does not follow from the entries", e.Position)
		}
	}
	if void != e.Void {
		c.faultf("position %d is stored with void %t, and its digest makes it %t", e.Position, e.Void, void)
	}
	if previous != nil {
		c.checkCounts(previous.Logged, e)
	} else if e.Position == 1 {
		c.checkCounts(txlog.Logged{}, e)
	}
}

func (c *groupCheck) checkCounts(before txlog.Logged, e *LogEntry) {
	writes, churn := before.Writes, before.Churn
	for i := 0; i < len(e.Entry.Txs) && !e.Void; i++ {
		writes += uint64(len(e.Entry.Txs[i].Writes))
		churn += e.Entry.Txs[i].Churn()
	}
	if writes != e.Writes {
		c.faultf("position %d counts %d writes so far, and the log holds %d", e.Position, e.Writes, writes)
	}
	if churn != e.Churn {
		c.faultf("position %d counts %d drops and changes of the ledger so far, and the log holds %d", e.Position, e.Churn, churn)
	}
}

// checkDrop holds an entry against the chain's last drop, up to which the data is ignored.
func (c *groupCheck) checkDrop(e *LogEntry) {
	drops := slices.ContainsFunc(e.Entry.Txs, func(tx txlog.Tx) bool { return tx.Drop })
	if last := c.chain.DroppedAt; e.Position >= last && drops != (e.Position == last) {
		c.faultf("the confirmed chain has its last drop at position %d, which does not fit the entry at %d", last, e.Position)
	}
}

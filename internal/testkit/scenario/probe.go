package scenario

import (
	"crypto/rand"
	"slices"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/virtual"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Call sends one request about [Group] to the service on a host, or to a site's
// first. It takes next to no time, and no cut stops it.
func (c *Cluster) Call(to string, req wire.Request) (*wire.Reply, error) {
	if len(to) == 1 {
		to += "0"
	}
	req.Group = Group
	return c.Probe.Call(c.Context(), peers.Service{Site: virtual.SiteOf(to), Addr: virtual.Address(to)}, &req)
}

// Ask is a Call that must succeed.
func (c *Cluster) Ask(to string, req wire.Request) *wire.Reply {
	c.T.Helper()
	reply, err := c.Call(to, req)
	c.Must(err)
	return reply
}

// Tip returns the prefix that a service knows to be decided. It creates the
// group if need be.
func (c *Cluster) Tip(at string) txlog.Chain {
	c.T.Helper()
	return *c.Ask(at, wire.Request{Begin: &wire.Begin{}}).Chain
}

// Standing returns how far a site has got. One that started while cut off takes
// over a timeout to say.
func (c *Cluster) Standing(at string) wire.Standing {
	c.T.Helper()
	req := wire.Request{Progress: &wire.Progress{}}
	reply, err := c.Call(at, req)
	if err != nil {
		reply = c.Ask(at, req)
	}
	return *reply.Standing
}

// Prepare asks for a promise at a position, or with position 0 at all.
func (c *Cluster) Prepare(at string, p txlog.Position, b paxos.Ballot) paxos.Answer {
	c.T.Helper()
	return *c.Ask(at, wire.Request{Prepare: &wire.Prepare{Epoch: 1, Lead: paxos.Lead{Ballot: b}, Position: p, Supports: wire.NewestLevel}}).Answer
}

// Accept asks for a vote.
func (c *Cluster) Accept(at string, p txlog.Position, b paxos.Ballot, v txlog.Value) paxos.Answer {
	c.T.Helper()
	return *c.Ask(at, wire.Request{Accept: &wire.Accept{Epoch: 1, Lead: paxos.Lead{Ballot: b}, Position: p, Value: v, Supports: wire.NewestLevel}}).Answer
}

// Vote has each service vote for a value, and tells nobody the result.
func (c *Cluster) Vote(p txlog.Position, b paxos.Ballot, v txlog.Value, at ...string) {
	c.T.Helper()
	for _, host := range at {
		if answer := c.Accept(host, p, b, v); answer.Result != paxos.Granted {
			c.T.Fatalf("%s refused a vote at position %d: %+v", host, p, answer)
		}
	}
}

// Log returns the decided entries that a service still has.
func (c *Cluster) Log(at string) []*txlog.Record {
	c.T.Helper()
	var records []*txlog.Record
	for next := c.Standing(at).Collected + 1; ; {
		entries := c.Ask(at, wire.Request{Log: &wire.Log{From: next, Bytes: 1 << 20}}).Entries
		if len(entries) == 0 {
			return records
		}
		for _, e := range entries {
			records, next = append(records, e.At(next)), next+1
		}
	}
}

// Converge heals the network and waits, without any client's help, until all
// sites have finished every position. It checks that they hold one log.
func (c *Cluster) Converge() txlog.Chain {
	c.T.Helper()
	c.Heal()
	c.Eventually("all sites hold every position", func() bool {
		end := c.Standing("a").Floor
		return !slices.ContainsFunc(c.Sites(), func(site string) bool {
			s := c.Standing(site)
			return s.Floor != end || s.Highest != end || s.Decided != end
		})
	})
	for _, site := range c.Sites() {
		c.Eventually(site+" serves clients", func() bool {
			_, err := c.Call(site, wire.Request{Begin: &wire.Begin{}})
			return err == nil
		})
	}
	tip := c.Tip("a")
	for _, site := range c.Sites() {
		if other := c.Tip(site); other.Digest != tip.Digest {
			c.T.Fatalf("the logs of a and %s differ at or before position %d", site, tip.Position)
		}
	}
	return tip
}

// Blind returns a transaction that begins after a prefix and writes one row.
func Blind(after txlog.Chain, key, value string) txlog.Tx {
	tx := txlog.Tx{ID: txlog.ID{Begin: after.Position}, Writes: []txlog.Write{{Key: key, Attr: Attr, Value: []byte(value)}}}
	rand.Read(tx.ID.Nonce[:])
	return tx
}

// Entry returns a value that was validated against a prefix.
func Entry(after txlog.Chain, txs ...txlog.Tx) txlog.Value {
	return (&txlog.Entry{Prev: after.Digest, Txs: txs}).Value()
}

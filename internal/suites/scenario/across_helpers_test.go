package scenario

import (
	"crypto/rand"
	"errors"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/testkit/virtual"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// other is the second group of the scripts across groups.
const other = "h"

// untended is shorter than any service waits before it finishes an open part.
const untended = Timeout / 4

// twoGroups returns a client at a that has set x and y to "0" in both groups.
func twoGroups(c *Cluster, p txclient.Protocol) *Client {
	c.T.Helper()
	client := c.Client("a", p)
	for _, group := range []string{Group, other} {
		c.Must(client.Update(c.Context(), group, func(tx *txclient.Tx) error {
			c.Wrap(tx).Set("x", "0", "y", "0")
			return nil
		}))
	}
	time.Sleep(Timeout)
	return client
}

func callIn(c *Cluster, limit time.Duration, site string, group txlog.Group, req wire.Request) (*wire.Reply, error) {
	req.Group = group
	return c.Probe.Call(c.Within(limit), peers.Service{Site: site, Addr: virtual.Address(site + "0")}, &req)
}

func askIn(c *Cluster, site string, group txlog.Group, req wire.Request) *wire.Reply {
	c.T.Helper()
	reply, err := callIn(c, Patience, site, group, req)
	c.Must(err)
	return reply
}

func tipOf(c *Cluster, site string, group txlog.Group) txlog.Chain {
	c.T.Helper()
	return *askIn(c, site, group, wire.Request{Begin: &wire.Begin{}}).Chain
}

func putting(keys ...string) (work wire.Work) {
	for _, key := range keys {
		work.Writes = append(work.Writes, txlog.Write{Key: key, Attr: Attr, Value: []byte("1")})
	}
	return work
}

func adding(key string, add txlog.Add) wire.Work {
	return wire.Work{Writes: []txlog.Write{{Key: key, Attr: Attr, Adds: []txlog.Add{add}}}}
}

// byHand is a transaction in the two groups whose parts and resolves the script sends.
type byHand struct {
	c *Cluster
	wire.Across
}

var shares = map[txlog.Group]int{Group: 0, other: 1}

func beginByHand(c *Cluster, inGroup, inOther wire.Work) *byHand {
	h := &byHand{c, wire.Across{Age: txlog.Age{Start: time.Now().UnixMicro(), Owner: 1}, Work: []wire.Work{inGroup, inOther}}}
	rand.Read(h.Nonce[:])
	// A client that proposes for itself tells its site a moment after it has committed.
	time.Sleep(time.Millisecond)
	for i, group := range []txlog.Group{Group, other} {
		h.Manifest = append(h.Manifest, txlog.Share{Group: group, Begin: tipOf(c, "a", group).Position, Writes: len(h.Work[i].Writes) > 0})
	}
	return h
}

func (h *byHand) id(group txlog.Group) txlog.ID { return h.Part(shares[group]).ID }

// send returns a group's verdict on its part.
func (h *byHand) send(group txlog.Group) txlog.Verdict {
	h.c.T.Helper()
	for {
		reply := askIn(h.c, "a", group, wire.Request{Commit: &wire.Commit{Tx: h.Part(shares[group]), Leaderless: true}})
		if !reply.Waiting {
			return reply.Verdict
		}
	}
}

// lock has the groups say yes. With both, the transaction is committed.
func (h *byHand) lock(groups ...txlog.Group) *byHand {
	h.c.T.Helper()
	for _, group := range groups {
		if verdict := h.send(group); verdict.Fate != txlog.Committed || !verdict.Held {
			h.c.T.Fatalf("group %s said %+v, want a yes", group, verdict)
		}
	}
	return h
}

// commitIn resolves a committed transaction in one group.
func (h *byHand) commitIn(group txlog.Group) {
	h.c.T.Helper()
	var proof txlog.Manifest
	for _, share := range h.Manifest {
		share.Yes = h.send(share.Group).Position
		proof = append(proof, share)
	}
	askIn(h.c, "a", group, wire.Request{Resolve: &txlog.Resolve{Part: h.id(group), Proof: proof}})
}

func (h *byHand) outcome(client *Client, group txlog.Group) error {
	_, err := client.Outcome(h.c.Context(), string(group), txclient.ID(h.id(group).Text(group)))
	return err
}

// expectBoth checks a row in each of the two groups, in one view.
func expectBoth(client *Client, key, inGroup, inOther string) {
	c := client.Cluster
	c.T.Helper()
	var got [2]string
	c.Must(client.ViewAcross(c.Context(), func(txs *txclient.Across) error {
		first, err := txs.Group(Group).Get(key, Attr)
		second, err2 := txs.Group(other).Get(key, Attr)
		got = [2]string{string(first), string(second)}
		return errors.Join(err, err2)
	}))
	if want := [2]string{inGroup, inOther}; got != want {
		c.T.Fatalf("%s is %q in the two groups, want %q", key, got, want)
	}
}

// awaitEmptyLedgers waits for the services to clear both groups with no client's help.
func awaitEmptyLedgers(c *Cluster, site string) {
	c.T.Helper()
	c.Eventually("the ledgers are empty", func() bool {
		return tipOf(c, site, Group).Ledger.Filled() == 0 && tipOf(c, site, other).Ledger.Filled() == 0
	})
}

func putBoth(key, value string) func(*txclient.Across) error {
	return func(txs *txclient.Across) error {
		return errors.Join(txs.Group(Group).Put(key, Attr, []byte(value)), txs.Group(other).Put(key, Attr, []byte(value)))
	}
}

// loseLedger removes all that a stopped site has stored of its ledger, up to a position.
func loseLedger(c *Cluster, site string, at txlog.Position) {
	disk := c.Disks[site].Open()
	_, err := disk.Collect(c.Context(), store.Group(Group).Ledger(), store.Window{Base: store.Position(at + 1), At: store.Position(at + 1)}, "", 100)
	c.Must(errors.Join(err, disk.Close()))
}

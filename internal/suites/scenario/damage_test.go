package scenario

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// mixed is a store with one part from another disk, as a table restored alone is.
type mixed struct {
	store.Records
	store.Log
	store.Data
	rest store.Store
}

func (m mixed) Shared() bool { return m.rest.Shared() }
func (m mixed) Close() error { return m.rest.Close() }

func withPart(disk *memstore.Disk, part memstore.Part, from *memstore.Disk) store.Store {
	rest, other := disk.Open(), from.Clone().Open()
	m := mixed{rest, rest, rest, rest}
	switch part {
	case memstore.Records:
		m.Records = other
	case memstore.Log:
		m.Log = other
	case memstore.Data:
		m.Data = other
	}
	return m
}

// expectDamage checks the error of a service that started or ran on a damaged store.
func expectDamage(c *Cluster, host string, startErr error) {
	c.T.Helper()
	err := startErr
	if err == nil {
		select {
		case <-c.Service(host).Done():
		case <-time.After(Patience):
			c.T.Fatalf("%s goes on", host)
		}
		err = c.Service(host).Close()
		c.Kill(host)
	}
	if want := `run "paxoscp site rebuild ` + host[:1] + `"`; !errors.Is(err, store.ErrDamaged) || !strings.Contains(err.Error(), want) {
		c.T.Fatalf("%s stopped with %v", host, err)
	}
}

// rebuild follows the advice for a damaged store.
func rebuild(c *Cluster, site string) {
	c.T.Helper()
	c.NewDisk(site)
	c.Start(site)
	operator := operatorAt(c, "b")
	_, err := operator.RebuildSite(c.Within(5*time.Minute), site, admin.SiteOptions{})
	c.Must(err)
}

// The store does not notice, as one that an earlier release wrote would not.
func TestAuditFindsALostOrOlderPart(t *testing.T) {
	put := func(tx *Tx) error { return tx.Put("x", Attr, []byte("100")) }
	for _, damage := range []struct {
		name      string
		part      memstore.Part
		older     bool
		collected bool
		last      func(*Tx) error
	}{
		{name: "data lost", part: memstore.Data, last: put},
		{name: "data lost after collection", part: memstore.Data, collected: true, last: put},
		{name: "data before a put", part: memstore.Data, older: true, last: put},
		{name: "data before a delete", part: memstore.Data, older: true, last: func(tx *Tx) error { return tx.Delete("gone", Attr) }},
		{name: "data before a row's delete", part: memstore.Data, older: true, last: func(tx *Tx) error { return tx.DeleteRow("gone") }},
		{name: "log lost", part: memstore.Log, last: put},
		{name: "log older", part: memstore.Log, older: true, last: put},
		{name: "records lost", part: memstore.Records, last: put},
		{name: "records before a collection", part: memstore.Records, older: true, collected: true, last: put},
	} {
		t.Run(damage.name, func(t *testing.T) {
			Run(t, Layout{}, func(c *Cluster) {
				client := c.Client("a", txclient.Leader)
				client.Set("x", "1", "gone", "1", "kept", "1")
				c.Converge()
				from := memstore.New(false)
				if damage.older {
					from = c.Disks["a"].Clone()
				}
				tx := client.Start()
				c.Must(damage.last(tx))
				tx.MustCommit()
				if damage.collected {
					collect(c, 0, "a", "b", "c")
					for _, site := range c.Sites() {
						_, err := c.Probe.Call(c.Context(), c.Probe.At(site), &wire.Request{Collect: &wire.Collect{}})
						c.Must(err)
					}
				}
				c.Converge()
				tx = client.Start()
				want := []string{"x", tx.Value("x"), "gone", tx.Value("gone"), "kept", "1"}

				c.Crash("a")
				err := c.StartOn("a0", withPart(c.Disks["a"], damage.part, from))
				c.Client("a", txclient.Leader).Expect(want...)
				expectDamage(c, "a0", err)
				rebuild(c, "a")
				expectEverywhere(c, want...)
			})
		})
	}
}

// Only a read of the old log comes across the gap, so the next start would not.
func TestDamageIsRememberedAndStopsTheWholeSite(t *testing.T) {
	Run(t, Layout{Services: 2}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		for i := range 3 {
			client.Set("x", fmt.Sprint(i))
		}
		c.Converge()
		time.Sleep(2 * Timeout)
		c.Must(c.Disks["a"].Open().Trim(c.Context(), Group, 1))
		if _, err := c.Call("a0", wire.Request{Log: &wire.Log{From: 1}}); err == nil || !strings.Contains(err.Error(), "lacks position 1") {
			c.T.Fatalf("a read of the gap gave %v", err)
		}
		for _, host := range c.Hosts("a") {
			expectDamage(c, host, nil)
		}
		err := c.StartOn("a0", c.Disks["a"].Open())
		if err == nil || !strings.Contains(err.Error(), "lacks position 1") {
			c.T.Fatalf("the next start gave %v", err)
		}
		expectDamage(c, "a0", err)
		client.Expect("x", "2")
	})
}

func TestDamageThatTheStoreReportsStopsTheService(t *testing.T) {
	for _, part := range []memstore.Part{memstore.Records, memstore.Data} {
		t.Run(string(part), func(t *testing.T) {
			Run(t, Layout{}, func(c *Cluster) {
				client := c.Client("a", txclient.Leader)
				client.Set("x", "1")
				c.Disks["a"].Damage(part)
				client.Set("x", "2")
				expectDamage(c, "a0", nil)
				client.Expect("x", "2")
			})
		})
	}
}

func TestOnlySiteIsToldToRestoreABackup(t *testing.T) {
	Run(t, Layout{Sites: 1}, func(c *Cluster) {
		c.Client("a", txclient.Leader).Set("x", "1")
		c.Converge()
		c.Crash("a")
		c.Disks["a"].Lose(memstore.Records)
		if err := c.StartOn("a0", c.Disks["a"].Open()); !errors.Is(err, store.ErrDamaged) || !strings.Contains(err.Error(), "paxoscp restore") {
			c.T.Fatalf("the start gave %v", err)
		}
	})
}

func malformedTxs(after txlog.Chain) map[string]txlog.Tx {
	return map[string]txlog.Tx{
		"unknown kind of write": {Writes: []txlog.Write{{Kind: 3, Key: "x"}}},
		"key":                   {Writes: []txlog.Write{{Key: strings.Repeat("k", txlog.MaxKey+1)}}},
		"horizon":               {Horizon: after.Position + 5},
		"begins after":          {ID: txlog.ID{Begin: after.Position + 5}, Horizon: after.Position + 5},
		"leaves none":           {Sites: &txlog.Membership{Epoch: 2}},
	}
}

func TestMalformedEntryGetsNoVote(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		start := open(c)
		for want, tx := range malformedTxs(start) {
			for _, site := range []string{"", "b"} { // a client's, and a leader's
				accept := &wire.Accept{Epoch: 1, Lead: paxos.Lead{Ballot: early(1), Site: site}, Position: 1, Value: Entry(start, tx)}
				if _, err := c.Call("a", wire.Request{Accept: accept}); err == nil || wire.CodeOf(err) != wire.Invalid || !strings.Contains(err.Error(), want) {
					c.T.Errorf("got %v, want %q", err, want)
				}
			}
		}
		if highest := c.Standing("a").Highest; highest != 0 {
			c.T.Errorf("a has voted at position %d", highest)
		}
	})
}

// An earlier release may have voted for it, and so the position can take no other.
func TestMalformedEntryThatWasChosenIsApplied(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		start := open(c)
		tx := Blind(start, "y", "1")
		tx.Writes = append(tx.Writes, txlog.Write{Kind: 3, Key: "y", Attr: Attr})
		value := Entry(start, tx)
		for i, site := range []string{"a", "b"} {
			c.Ask(site, wire.Request{Accept: &wire.Accept{Epoch: 1, Lead: paxos.Lead{Ballot: early(uint64(i + 1))}, Position: 1, Value: value, Adopted: true}})
		}
		c.Client("a", p).Set("x", "1")
		expectChosen(c, 1, value)
		c.Restart("a")
		expectEverywhere(c, "x", "1", "y", "1")
	})
}

// staleOnce answers one load of the group's votes with the first that it saw.
type staleOnce struct {
	store.Store
	first atomic.Pointer[store.Record]
	armed atomic.Bool
}

func (s *staleOnce) Load(ctx context.Context, key store.RecordKey) (store.Record, error) {
	record, err := s.Store.Load(ctx, key)
	if key == "acceptor/"+Group && record.Revision > 0 && !s.first.CompareAndSwap(nil, &record) && s.armed.Swap(false) {
		return *s.first.Load(), nil
	}
	return record, err
}

// As from a region that has just moved.
func TestOneStaleReadIsNoDamage(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		c.Crash("a")
		s := &staleOnce{Store: c.Disks["a"].Open()}
		c.Must(c.StartOn("a0", s))
		client := c.Client("a", txclient.Leader)
		client.Set("x", "1")
		c.Converge()
		at := txlog.Position(client.Set("x", "2").Position)
		c.Converge()
		s.armed.Store(true)
		if got := c.Standing("a").Highest; got != at || s.armed.Load() {
			c.T.Errorf("a reports position %d of %d; the stale read is still to come: %t", got, at, s.armed.Load())
		}
		c.Restart("a")
	})
}

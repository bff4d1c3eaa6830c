package ycsb_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/lab/localcluster"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice/store"
	"github.com/paxoscp/paxoscp/ycsb"
)

var (
	sites     = []string{"v", "o", "c"}
	protocols = []txclient.Protocol{txclient.Paxos, txclient.PaxosCP, txclient.Leader}
)

// rig is a cluster behind the paper's delays, in virtual time.
type rig struct {
	*localcluster.Cluster
	t   *testing.T
	ctx context.Context
}

func withRig(t *testing.T, test func(*testing.T, rig)) {
	synctest.Test(t, func(t *testing.T) {
		disks := map[string]*memstore.Disk{"v": memstore.New(false), "o": memstore.New(false), "c": memstore.New(false)}
		ctx := peers.WithNetwork(t.Context(), simnet.New(1).Host("127.0.0.1"))
		c, err := localcluster.Start(ctx, localcluster.Options{
			Sites: sites, Regions: "VOC",
			OpenStore: func(_ context.Context, site string) (store.Store, error) { return disks[site].Open(), nil },
		})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { c.Close() })
		test(t, rig{c, t, ctx})
	})
}

func (r rig) at(site string, protocol txclient.Protocol) ycsb.Options {
	client, err := r.Client(r.ctx, site, txclient.WithProtocol(protocol))
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() { client.Close() })
	return ycsb.Options{Clients: []*txclient.Client{client}, Protocol: protocol, Site: site}
}

// outage stops a majority after a while, and if length is not 0 starts it again.
func (r rig) outage(after, length time.Duration) {
	time.Sleep(after)
	for _, site := range sites[:2] {
		if err := r.StopSite(site); err != nil {
			r.t.Error(err)
		}
	}
	if length == 0 {
		return
	}
	time.Sleep(length)
	for _, site := range sites[:2] {
		if err := r.StartSite(r.ctx, site); err != nil {
			r.t.Error(err)
		}
	}
}

func properties(t *testing.T, file string, assignments ...string) *ycsb.Properties {
	t.Helper()
	var files []string
	if file != "" {
		files = append(files, "workloads/"+file+".properties")
	}
	p, err := ycsb.ReadProperties(files, assignments...)
	if err != nil || p.Warnings() != nil {
		t.Fatal(err, p.Warnings())
	}
	return p
}

func (r rig) must(result *ycsb.Result, err error) *ycsb.Result {
	r.t.Helper()
	if err != nil {
		r.t.Fatalf("%v\n%+v", err, result)
	}
	return result
}

func (r rig) rows(o ycsb.Options, group string) (rows []txclient.Row) {
	err := o.Clients[0].View(r.ctx, group, func(tx *txclient.Tx) error {
		rows = nil
		for row, err := range tx.Scan("", "", 0) {
			if err != nil {
				return err
			}
			rows = append(rows, row)
		}
		return nil
	})
	if err != nil {
		r.t.Fatal(err)
	}
	return rows
}

func (r rig) put(o ycsb.Options, group, key, attr, value string) {
	if err := o.Clients[0].Update(r.ctx, group, func(tx *txclient.Tx) error { return tx.Put(key, attr, []byte(value)) }); err != nil {
		r.t.Fatal(err)
	}
}

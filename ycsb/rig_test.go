package ycsb_test

import (
	"context"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/testkit/virtual"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/ycsb"
)

var (
	sites     = []string{"v", "o", "c"}
	protocols = []txclient.Protocol{txclient.Paxos, txclient.PaxosCP, txclient.Leader}
)

// rig is a cluster behind the paper's delays, in virtual time.
type rig struct {
	*virtual.Cluster
	ctx context.Context
}

func withRig(t *testing.T, test func(*testing.T, rig)) {
	virtual.Run(t, virtual.Options{}, func(c *virtual.Cluster) {
		c.List(sites...)
		var err error
		c.Config.WAN, err = cluster.PaperWAN("VOC", c.Config.Sites)
		c.Must(err)
		c.Start(sites...)
		c.AwaitReady(sites...)
		test(c.T, rig{c, c.T.Context()})
	})
}

func (r rig) at(site string, protocol txclient.Protocol) ycsb.Options {
	client := r.ClientOn("client", site, txclient.WithProtocol(protocol))
	return ycsb.Options{Clients: []*txclient.Client{client}, Protocol: protocol, Site: site}
}

// outage stops a majority after a while, and if length is not 0 starts it again.
func (r rig) outage(after, length time.Duration) {
	time.Sleep(after)
	r.Stop("v0")
	r.Stop("o0")
	if length > 0 {
		time.Sleep(length)
		r.Start("v", "o")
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
	r.T.Helper()
	if err != nil {
		r.T.Fatalf("%v\n%+v", err, result)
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
		r.T.Fatal(err)
	}
	return rows
}

func (r rig) put(o ycsb.Options, group, key, attr, value string) {
	if err := o.Clients[0].Update(r.ctx, group, func(tx *txclient.Tx) error { return tx.Put(key, attr, []byte(value)) }); err != nil {
		r.T.Fatal(err)
	}
}

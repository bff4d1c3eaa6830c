package localcluster_test

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/lab/localcluster"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice/store"
)

func increment(tx *txclient.Tx) error {
	value, err := tx.Get("counter", "n")
	if err != nil && !errors.Is(err, txclient.ErrNotFound) {
		return err
	}
	n, _ := strconv.Atoi(string(value)) // absent counts as 0
	return tx.Put("counter", "n", []byte(strconv.Itoa(n+1)))
}

func TestEverySiteCountsEveryIncrementAcrossARestart(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	sites := []string{"a", "b", "c"}
	disks := map[string]*memstore.Disk{"a": memstore.New(false), "b": memstore.New(false), "c": memstore.New(false)}
	c, err := localcluster.Start(ctx, localcluster.Options{
		Sites:     sites,
		OpenStore: func(_ context.Context, site string) (store.Store, error) { return disks[site].Open(), nil },
	})
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()

	var clients []*txclient.Client
	for i, protocol := range []txclient.Protocol{txclient.Paxos, txclient.PaxosCP, txclient.Leader} {
		client, err := c.Client(ctx, sites[i], txclient.WithProtocol(protocol))
		if err != nil {
			t.Fatal(err)
		}
		defer client.Close()
		clients = append(clients, client)
	}
	var wg sync.WaitGroup
	for _, client := range clients {
		wg.Go(func() {
			for range 20 {
				if err := client.Update(ctx, "g", increment); err != nil {
					t.Error(err)
				}
			}
		})
	}
	wg.Wait()
	if err := errors.Join(c.StopSite("c"), c.StartSite(ctx, "c")); err != nil {
		t.Fatal(err)
	}
	for i, client := range clients {
		var got []byte
		err := client.View(ctx, "g", func(tx *txclient.Tx) (err error) {
			got, err = tx.Get("counter", "n")
			return err
		})
		if err != nil || string(got) != "60" {
			t.Errorf("site %s reads %q, %v; want 60", sites[i], got, err)
		}
	}
}

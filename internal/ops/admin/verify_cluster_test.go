package admin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/lab/localcluster"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// verifiedCluster is three real services whose stores a test can reach.
type verifiedCluster struct {
	*localcluster.Cluster
	admin  *Admin
	client *txclient.Client
	disks  map[string]*memstore.Disk
}

func startVerifiedCluster(t testing.TB) *verifiedCluster {
	t.Helper()
	c := &verifiedCluster{disks: map[string]*memstore.Disk{"a": memstore.New(true), "b": memstore.New(true), "c": memstore.New(true)}}
	var err error
	c.Cluster, err = localcluster.Start(t.Context(), localcluster.Options{
		Sites: []string{"a", "b", "c"}, Timeout: time.Second,
		OpenStore: func(_ context.Context, site string) (store.Store, error) { return c.disks[site].Open(), nil },
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	if c.client, err = c.Client(t.Context(), "a"); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.client.Close() })
	c.admin = openForTest(t, c.Config)
	return c
}

func (c *verifiedCluster) put(t testing.TB, group, key string) txclient.Position {
	t.Helper()
	result, err := c.client.Transact(t.Context(), group, func(tx *txclient.Tx) error { return tx.Put(key, "x", []byte("1")) })
	if err != nil {
		t.Fatal(err)
	}
	return result.Position
}

func TestVerifyPassesUnderLoadAndCollection(t *testing.T) {
	c := startVerifiedCluster(t)
	c.put(t, "g0", "k")
	c.put(t, "g1", "k")
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	var load sync.WaitGroup
	defer load.Wait()
	defer stop()
	var commits atomic.Int64
	for _, protocol := range []txclient.Protocol{txclient.Leader, txclient.PaxosCP, txclient.Paxos} {
		client, err := c.Client(ctx, "b", txclient.WithProtocol(protocol))
		if err != nil {
			t.Fatal(err)
		}
		load.Go(func() {
			defer client.Close()
			for i := 0; ctx.Err() == nil; i++ {
				if client.Update(ctx, fmt.Sprint("g", i%2), func(tx *txclient.Tx) error {
					_, _ = tx.GetRow(fmt.Sprint(i % 5))
					return errors.Join(tx.DeleteRow(fmt.Sprint(i%7)), tx.Put(fmt.Sprint(i%11), string(protocol), fmt.Append(nil, i)))
				}) == nil {
					commits.Add(1)
				}
			}
		})
	}
	collected := false
	for round := 0; round < 8 || commits.Load() < 100 || !collected; round++ {
		_, err := c.admin.Verify(ctx, VerifyOptions{Report: func(r GroupReport) { collected = collected || r.First > 1 }})
		if err != nil {
			t.Fatal(err)
		}
		if round%4 == 3 {
			if _, err := c.admin.Collect(ctx, []txlog.Group{"g0", "g1"}, 0, func(Collected) {}); err != nil {
				t.Fatal(err)
			}
		}
	}
}

func TestVerifyFindsAStoreThatWasWrittenBehindItsService(t *testing.T) {
	c := startVerifiedCluster(t)
	c.put(t, "sound", "k")
	at := c.put(t, "g", "k")
	stray := []store.Version{{Position: store.Position(at), Key: "stray", Attr: "x"}}
	if err := c.disks["c"].Open().Write(t.Context(), "g", stray); err != nil {
		t.Fatal(err)
	}
	sum, err := c.admin.Verify(t.Context(), VerifyOptions{})
	if !errors.Is(err, ErrInconsistent) || sum.Faulty != 1 || !strings.Contains(err.Error(), `group g: row "stray", attribute "x": site c`) {
		t.Errorf("got %+v, %v", sum, err)
	}
	if _, err := c.admin.Verify(t.Context(), VerifyOptions{Groups: []txlog.Group{"sound"}}); err != nil {
		t.Error(err)
	}
}

func TestVerifyAndStatusCoverMoreThanAPageOfGroups(t *testing.T) {
	const groups = 1030
	c := startVerifiedCluster(t)
	for i := range groups {
		// A released client's first read enters a group, at less cost than a commit.
		if _, err := c.admin.router.Do(t.Context(), &wire.Request{Group: txlog.Group(fmt.Sprintf("g%04d", i)), Begin: &wire.Begin{}}); err != nil {
			t.Fatal(err)
		}
	}
	c.put(t, fmt.Sprint("g", groups-1), "k")
	var reported []txlog.Group
	sum, err := c.admin.Verify(t.Context(), VerifyOptions{Report: func(r GroupReport) { reported = append(reported, r.Group) }})
	if err != nil || sum.Groups != groups || sum.Rows != 1 || len(reported) != groups+1 || !slices.IsSorted(reported) {
		t.Errorf("got %+v and %d reports, %v", sum, len(reported), err)
	}
	// Only the last has data.
	isLast := func(g GroupStatus) bool { return string(g.Group) == fmt.Sprint("g", groups-1) }
	if status, err := c.admin.Status(t.Context()); err != nil || !slices.ContainsFunc(status.Groups, isLast) || status.Voting() != 3 {
		t.Errorf("status has %d groups and %d votes, %v", len(status.Groups), status.Voting(), err)
	}
}

func TestStatusShowsASiteWhoseStoreFails(t *testing.T) {
	c := startVerifiedCluster(t)
	c.put(t, "g", "k")
	c.disks["c"].Intercept(func(memstore.Op) error { return errors.New("disk on fire") })
	status, err := c.admin.Status(t.Context())
	if last := status.Services[2]; err != nil || !status.Majority() || last.Info == nil || last.Votes || !strings.Contains(last.Problem, "disk on fire") {
		t.Errorf("got %+v, %v", last, err)
	}
	if _, err := c.admin.Verify(t.Context(), VerifyOptions{}); !errors.Is(err, ErrIncomplete) {
		t.Errorf("verify gave %v", err)
	}
}

package hbase

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/hbase/internal/rpc"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
	"github.com/paxoscp/paxoscp/txservice/store"
)

func TestSpaceComesBackWhereMuchWasRemoved(t *testing.T) {
	t.Parallel()
	java, namespace := hbasetest.Connect(t, hbasetest.ZooKeeper(t, 1)), hbasetest.Namespace()
	s, ctx := mustOpen(t, java.URL(namespace), nil), t.Context()
	java.Split(namespace, "m")
	// Collection will remove 10 of 40 MiB in one region, and 11 of 12 in the other.
	var versions []store.Version
	for i, value := range megabytes(40) {
		versions = append(versions, put(store.Position(1+i/30), string(rune('a'+i%30)), "x", string(value)))
	}
	must(t, s.Write(ctx, "full", versions))
	for i, value := range megabytes(12) {
		must(t, s.Write(ctx, "sparse", []store.Version{put(store.Position(1+i), "k", "x", string(value))}))
	}
	must(t, s.Append(ctx, "sparse", 1, megabytes(12)))
	java.Flush(namespace)
	equal(t, "MiB of data", java.FileMiB(namespace+":data"), 52)
	equal(t, "MiB of log", java.FileMiB(namespace+":log"), 12+1) // the stamp's region counts as 1

	for _, group := range []store.Group{"full", "sparse"} {
		_, err := s.Collect(ctx, group, store.Window{At: 12}, "", 100)
		must(t, err)
	}
	must(t, s.Trim(ctx, "sparse", 10))
	eventually(t, "the space", func() bool { return java.FileMiB(namespace+":data") <= 41 && java.FileMiB(namespace+":log") <= 2+1 })
	must(t, s.compactor.pass(ctx))
	equal(t, "MiB of data, with the fuller region left alone", java.FileMiB(namespace+":data"), 41)

	cells, err := s.Get(ctx, "sparse", store.Window{At: 12}, "k", []string{"x"})
	must(t, err)
	equal(t, "the live value", cells, []store.Cell{{Key: "k", Attr: "x", Value: megabytes(12)[11]}})
	entries, err := s.Entries(ctx, "sparse", 11, 12, 4<<20)
	must(t, err)
	equal(t, "the live entries", entries, megabytes(12)[10:])
}

// endlessCompactions accepts each request, and finishes none.
type endlessCompactions struct {
	client
	requests atomic.Int32
}

func (*endlessCompactions) RegionSize(context.Context, rpc.TableName, string) (int64, error) {
	return minGarbage, nil
}

func (e *endlessCompactions) Compact(context.Context, rpc.TableName, string) error {
	e.requests.Add(1)
	return nil
}

func (*endlessCompactions) AwaitCompactions(ctx context.Context, _ rpc.TableName, _ string) error {
	<-ctx.Done()
	return ctx.Err()
}

func TestLongCompactionIsAskedForOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hbase := new(endlessCompactions)
		newCompactor(t.Context(), hbase, orDiscard(nil)).add(regionKey{}, minGarbage)
		time.Sleep(5 * compactionTimeout)
		equal(t, "requests", hbase.requests.Load(), 1)
	})
}

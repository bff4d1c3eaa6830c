package opstest

import (
	"errors"
	"maps"
	"path"
	"slices"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

func (r *rig) collect(group string, keep time.Duration) (result admin.Collected, skipped []string) {
	r.T.Helper()
	causes, err := r.admin().Collect(r.ctx, []txlog.Group{txlog.Group(group)}, keep, func(c admin.Collected) { result = c })
	r.Must(err)
	return result, slices.Sorted(maps.Keys(causes))
}

// setHorizon puts a group's horizon at an exact position, whatever the clock says.
func (r *rig) setHorizon(group string, horizon, tip txclient.Position) {
	p, err := peers.Open(r.On("operator"), peers.Options{Cluster: r.Config, Self: peers.Service{Site: "a"}})
	r.Must(err)
	defer p.Close()
	tx := txlog.Tx{ID: txlog.ID{Begin: txlog.Position(tip)}, Horizon: txlog.Position(horizon)}
	_, err = p.Call(r.ctx, p.At("a"), &wire.Request{Group: txlog.Group(group), Commit: &wire.Commit{Tx: tx}})
	r.Must(err)
}

// setX commits a value of x, and returns a transaction that reads just after.
func (r *rig) setX(client *txclient.Client, value string, more func(*txclient.Tx) error) *txclient.Tx {
	r.Must(client.Update(r.ctx, "g", func(tx *txclient.Tx) error {
		if more != nil {
			r.Must(more(tx))
		}
		return tx.Put("x", "v", []byte(value))
	}))
	tx, err := client.Begin(r.ctx, "g")
	r.Must(err)
	return tx
}

func (r *rig) wantX(tx *txclient.Tx, want string, wantErr error) {
	r.T.Helper()
	if got, err := tx.Get("x", "v"); string(got) != want || !errors.Is(err, wantErr) {
		r.T.Errorf("x at position %d is %q, %v; want %q, %v", tx.Position(), got, err, want, wantErr)
	}
}

func TestCollectionKeepsAllFromTheHorizonOn(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.form("a", "b", "c")
		r.stop("c")
		client := r.client("a")
		first := r.setX(client, "1", func(tx *txclient.Tx) error {
			return errors.Join(tx.Put("empty", "v", nil), tx.Put("gone", "v", []byte("1")))
		})
		second := r.setX(client, "2", func(tx *txclient.Tx) error { return tx.DeleteRow("gone") })
		third := r.setX(client, "3", nil)
		r.setHorizon("g", second.Position(), third.Position())
		result, skipped := r.collect("g", time.Hour)
		if result.Horizon != txlog.Position(second.Position()) || result.Removed["a"] < 2 || result.Removed["b"] < 2 || !slices.Equal(skipped, []string{"c"}) {
			r.T.Fatalf("collection gave %+v and skipped %v", result, skipped)
		}
		if r.urls != nil {
			hbase, namespace := hbasetest.Connect(r.T, hbasetest.ZooKeeper(r.T, 0)), path.Base(r.urls["a"])
			hbase.MajorCompact(namespace)
			var versions []string
			for _, cell := range hbase.Read(namespace + ":data") {
				if cell.Row == "g:x" {
					versions = append(versions, cell.Value)
				}
			}
			if !slices.Equal(versions, []string{"3", "2"}) {
				r.T.Errorf("HBase holds the versions %q of x", versions)
			}
		}
		r.wantX(first, "", txclient.ErrTooOld)
		r.wantX(second, "2", nil)
		r.wantX(third, "3", nil)
		if value, err := second.Get("empty", "v"); len(value) != 0 || err != nil {
			r.T.Errorf("the empty value reads as %q, %v", value, err)
		}
		if _, err := second.GetRow("gone"); !errors.Is(err, txclient.ErrNotFound) {
			r.T.Errorf("the deleted row reads with %v", err)
		}

		r.Start("c")
		r.Eventually("c has a snapshot", func() bool { return r.service("c").Stats().Snapshots > 0 })
		r.verify()
	})
}

func TestKeepIsMeasuredBackFromNow(t *testing.T) {
	simulated(t, func(r *rig) {
		r.form("a", "b", "c")
		// The group's leader is not the site that is asked first.
		client := r.client("b")
		first := r.setX(client, "1", nil)
		second := r.setX(client, "2", nil)
		r.sleep(20 * time.Second)
		r.setX(client, "3", nil)
		if result, _ := r.collect("g", time.Minute); result.Horizon != 0 {
			r.T.Fatalf("with nothing a minute old, collection gave %+v", result)
		}
		result, skipped := r.collect("g", 10*time.Second)
		if !maps.Equal(result.Removed, map[string]int{"a": 1, "b": 1, "c": 1}) || len(skipped) > 0 {
			r.T.Errorf("collection gave %+v and skipped %v", result, skipped)
		}
		r.wantX(first, "", txclient.ErrTooOld)
		r.wantX(second, "2", nil)
	})
}

func TestCollectionWaitsForASlowSiteAndSkipsABrokenOne(t *testing.T) {
	simulated(t, func(r *rig) {
		r.form("a", "b", "c")
		client := r.client("c")
		r.setX(client, "1", nil)
		r.setX(client, "2", nil)
		r.Disks["a"].SetFaults(memstore.Faults{Error: 1})
		r.Disks["b"].Intercept(func(op memstore.Op) error {
			if op.Kind == memstore.Collect {
				r.sleep(20 * r.Config.Timeout)
			}
			return nil
		})
		if result, skipped := r.collect("g", 0); result.Removed["b"] != 1 || result.Removed["c"] != 1 || !slices.Equal(skipped, []string{"a"}) {
			r.T.Errorf("collection gave %+v and skipped %v", result, skipped)
		}
		r.stop("a")
		r.stop("b")
		if _, err := r.admin().Collect(r.ctx, []txlog.Group{"g"}, 0, nil); !errors.Is(err, admin.ErrRefused) {
			r.T.Errorf("without a majority, collection gave %v", err)
		}
	})
}

func TestServicesCollectByThemselvesWhileASiteIsDown(t *testing.T) {
	simulated(t, func(r *rig) {
		r.Config.History = 5 * time.Second
		r.form("a", "b", "c")
		client := r.client("a")
		old := r.setX(client, "1", nil)
		r.stop("a")
		r.setX(r.client("b"), "2", nil)
		r.sleep(2 * r.Config.History)
		r.wantX(old, "", txclient.ErrTooOld)
		for _, site := range []string{"b", "c"} {
			if n := r.service(site).Stats().Collected; n != 1 {
				r.T.Errorf("site %s removed %d versions, want 1", site, n)
			}
		}
	})
}

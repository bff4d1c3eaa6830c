package opstest

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/ops/backup"
	"github.com/paxoscp/paxoscp/internal/ops/bulk"
	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

// accounts is each group's balance.
type accounts map[txlog.Group]int64

func (a accounts) total() (sum int64) {
	for _, n := range a {
		sum += n
	}
	return sum
}

// snapshot returns the accounts as they are at a moment of all groups. It reads them as a
// backup does, and tells progress before each.
func (r *rig) snapshot(progress backup.Progress) accounts {
	r.T.Helper()
	moment, err := r.bulk().Moment(r.ctx, nil)
	r.Must(err)
	defer moment.Close()
	groups, err := moment.Existing()
	r.Must(err)
	saved := accounts{}
	for _, g := range groups {
		progress("copying", g.Name)
		cells, err := g.Cells(r.ctx)
		r.Must(err)
		for cell, err := range cells {
			r.Must(err)
			saved[g.Name], _ = txlog.IntegerOf(cell.Value)
		}
	}
	return saved
}

// before runs f just before a group is copied.
func before(group txlog.Group, f func()) backup.Progress {
	return func(_ string, next txlog.Group) bulk.Progress {
		if next == group {
			f()
		}
		return bulk.Quiet
	}
}

func (r *rig) deposit(client *txclient.Client, group string, n int64) {
	r.T.Helper()
	r.Must(client.Update(r.ctx, group, func(tx *txclient.Tx) error { return tx.Add("account", "n", n) }))
}

// keepUp repeats a step on some goroutines until the returned function is called.
func (r *rig) keepUp(workers int, step func(worker int) error) (stop func()) {
	var stopping atomic.Bool
	var all sync.WaitGroup
	for worker := range workers {
		all.Go(func() {
			for !stopping.Load() {
				// On a busy machine, HBase may stall for longer than the timeout.
				if err := step(worker); err != nil && (r.urls == nil || r.ctx.Err() != nil) {
					r.T.Error(err)
					return
				}
			}
		})
	}
	stop = func() {
		stopping.Store(true)
		all.Wait()
	}
	r.T.Cleanup(stop)
	return stop
}

func move(ctx context.Context, client *txclient.Client, from, to string) error {
	return client.UpdateAcross(ctx, func(txs *txclient.Across) error {
		return errors.Join(txs.Group(from).Add("account", "n", -1), txs.Group(to).Add("account", "n", 1))
	})
}

func TestABackupAmidTransfersRestoresTheExactTotal(t *testing.T) {
	everywhere(t, func(r *rig) {
		groups := txlog.MaxParts
		if r.urls != nil {
			groups = 6
		}
		r.form("a", "b", "c")
		name, client := func(i int) string { return fmt.Sprintf("g%02d", i) }, r.client("b")
		for i := range groups {
			r.deposit(client, name(i), 100)
		}
		// Four groups are always busy, and the others now and then.
		stop := r.keepUp(5, func(worker int) error {
			if worker == 0 {
				return move(r.ctx, client, name(0), name(1+rand.N(groups-1)))
			}
			return move(r.ctx, client, name(worker%4), name((worker+1)%4))
		})
		// In two more, there is always a transfer that is resolved on one side only.
		s := r.sender("a")
		finish := s.abandoning()
		r.Eventually("a transfer is half resolved", func() bool { return s.chain("eu").Ledger.Proofs > 0 })
		path := filepath.Join(t.TempDir(), "backup")
		_, err := backup.Create(r.ctx, r.bulk(), path, backup.Origin{}, nil, quiet)
		r.Must(err)
		stop()
		finish("a")

		r.restoreAnew(path, "d")
		if restored := r.snapshot(quiet); restored.total() != int64(100*groups) || len(restored) != groups+2 || restored["g00"] == 100 {
			t.Errorf("the restored groups hold %d: %v", restored.total(), restored)
		}
	})
}

func TestASnapshotHasATransactionThatIsCommittedAndNotResolved(t *testing.T) {
	t.Parallel()
	simulated(t, func(r *rig) {
		r.form("a", "b", "c")
		s := r.sender("a")
		for i, resolved := range [][]txlog.Group{{}, {"eu"}, {"us"}} {
			if !s.transfer(resolved...) {
				t.Fatal("the transfer was aborted")
			}
			if got, want := r.snapshot(quiet), (accounts{"eu": -int64(i + 1), "us": int64(i + 1)}); !maps.Equal(got, want) {
				t.Errorf("resolved in %v: got %v, want %v", resolved, got, want)
			}
		}

		s.transfer()
		_, cells, err := r.bulk().Snapshot(r.ctx, "us")
		r.Must(err)
		var exported []byte
		for cell, err := range cells {
			r.Must(err)
			exported = cell.Value
		}
		if !slices.Equal(exported, txlog.Integer(4)) {
			t.Errorf("an export holds %x, want 4", exported)
		}
	})
}

// The two groups are written in turn, and by no transaction that spans them.
func TestASnapshotKeepsTheOrderOfCommitsInDifferentGroups(t *testing.T) {
	t.Parallel()
	simulated(t, func(r *rig) {
		r.form("a", "b", "c")
		client := r.client("a")
		// The groups' positions are thus taken at different times.
		r.Net.Set("operator", "a0", simnet.Faults{Jitter: 200 * time.Millisecond})
		r.keepUp(1, func(int) error {
			add := func(tx *txclient.Tx) error { return tx.Add("account", "n", 1) }
			return errors.Join(client.Update(r.ctx, "first", add), client.Update(r.ctx, "second", add))
		})
		r.sleep(500 * time.Millisecond)
		for range 3 {
			saved := r.snapshot(quiet)
			if ahead := saved["first"] - saved["second"]; ahead < 0 || ahead > 1 || saved["first"] == 0 {
				t.Errorf("first is at %d and second at %d", saved["first"], saved["second"])
			}
		}
	})
}

func TestASnapshotIsFoundWhileGroupsAreCreatedWithoutAPause(t *testing.T) {
	t.Parallel()
	simulated(t, func(r *rig) {
		r.form("a", "b", "c")
		client := r.client("a")
		var created atomic.Int64
		r.keepUp(3, func(int) error {
			return client.Update(r.ctx, fmt.Sprint(created.Add(1)), func(tx *txclient.Tx) error { return tx.Add("account", "n", 1) })
		})
		r.sleep(500 * time.Millisecond)
		finished := created.Load() - 3
		if saved := r.snapshot(quiet); saved.total() != int64(len(saved)) || saved.total() < finished || finished < 1 {
			t.Errorf("after %d groups were created, a snapshot holds %v", finished, saved)
		}
	})
}

// Each transaction creates a group, and takes its balance from the one before.
func TestASnapshotSplitsNoTransactionThatCreatesAGroup(t *testing.T) {
	t.Parallel()
	simulated(t, func(r *rig) {
		r.form("a", "b", "c")
		client := r.client("a")
		var created [2]int
		r.keepUp(len(created), func(worker int) error {
			created[worker]++
			return move(r.ctx, client, fmt.Sprint(worker, "-", created[worker]-1), fmt.Sprint(worker, "-", created[worker]))
		})
		for range 2 {
			r.sleep(500 * time.Millisecond)
			if saved := r.snapshot(quiet); saved.total() != 0 || len(saved) < 2 {
				t.Fatalf("a snapshot holds %d: %v", saved.total(), saved)
			}
		}
	})
}

func TestWritersGoOnAfterABackupEndsWithClaims(t *testing.T) {
	t.Parallel()
	for ending, pause := range map[string]time.Duration{"killed": 3 * time.Second, "interrupted": 500 * time.Millisecond} {
		t.Run(ending, func(t *testing.T) {
			simulated(t, func(r *rig) {
				r.form("a", "b", "c")
				client, s, folder := r.client("a"), r.sender("a"), t.TempDir()
				stop := r.keepUp(4, func(worker int) error {
					return client.Update(r.ctx, []string{"eu", "us"}[worker%2], func(tx *txclient.Tx) error { return tx.Put("k", "a", nil) })
				})
				r.sleep(time.Second)
				ctx, interrupt := context.WithCancel(r.ctx)
				defer interrupt()
				link, ended := r.bulk(), make(chan error)
				go func() {
					_, err := backup.Create(ctx, link, filepath.Join(folder, "backup"), backup.Origin{}, nil, quiet)
					ended <- err
				}()
				for s.unconfirmedLocks("eu") == 0 {
					r.Must(r.ctx.Err())
					r.sleep(time.Millisecond)
				}
				if ending == "killed" {
					r.Net.Kill("operator")
				}
				interrupt()

				began := time.Now()
				r.deposit(client, "eu", 1)
				r.deposit(client, "us", 1)
				if took := time.Since(began); took > pause || ending == "killed" && took < r.Config.Timeout/2 {
					t.Errorf("the writers paused for %v", took)
				}
				if err := <-ended; err == nil {
					t.Error("the backup succeeded")
				}
				if left, err := os.ReadDir(folder); err != nil || len(left) > 0 {
					t.Errorf("it left %v, %v", left, err)
				}
				stop()
				r.Eventually("no claim is left", func() bool { return s.unconfirmedLocks("eu")+s.unconfirmedLocks("us") == 0 })
			})
		})
	}
}

func TestASnapshotHoldsCollectionInGroupsThatItHasYetToRead(t *testing.T) {
	t.Parallel()
	simulated(t, func(r *rig) {
		r.Config.History = 2 * time.Second
		r.form("a", "b", "c")
		client := r.client("a")
		r.deposit(client, "early", 1)
		r.deposit(client, "late", 1)
		saved := r.snapshot(before("early", func() {
			r.deposit(client, "created", 1)
			// Far longer than a hold lasts unless it is renewed.
			for range 20 {
				r.deposit(client, "late", 1)
				r.sleep(2 * r.Config.Timeout)
			}
		}))
		if want := (accounts{"early": 1, "late": 1}); !maps.Equal(saved, want) {
			t.Errorf("got %v, want %v", saved, want)
		}
	})
}

func TestASnapshotAndDrops(t *testing.T) {
	t.Parallel()
	simulated(t, func(r *rig) {
		r.form("a", "b", "c")
		client := r.client("a")
		for _, group := range []string{"early", "gone", "late", "reused"} {
			r.deposit(client, group, 1)
		}
		r.Must(client.Drop(r.ctx, "gone"))
		saved := r.snapshot(before("early", func() {
			r.Must(client.Drop(r.ctx, "late"))
			r.Must(client.Drop(r.ctx, "reused"))
			r.deposit(client, "reused", 7)
			r.sleep(20 * r.Config.Timeout)
		}))
		if want := (accounts{"early": 1, "late": 1, "reused": 1}); !maps.Equal(saved, want) {
			t.Errorf("got %v, want %v", saved, want)
		}
		if saved, want := r.snapshot(quiet), (accounts{"early": 1, "reused": 7}); !maps.Equal(saved, want) {
			t.Errorf("afterwards got %v, want %v", saved, want)
		}
		_, err := backup.Create(r.ctx, r.bulk(), filepath.Join(t.TempDir(), "backup"), backup.Origin{}, []txlog.Group{"early", "gone"}, quiet)
		if !errors.Is(err, bulk.ErrDropped) {
			t.Errorf("a backup of a dropped group gave %v", err)
		}
		r.verify()
	})
}

package site

import (
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/damage"
	"github.com/paxoscp/paxoscp/txservice/store"
)

func TestServicesThatStartTogetherOnAnEmptyStoreShareOneIncarnation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := memstore.New(true)
		var first *service
		disk.Intercept(func(op memstore.Op) error {
			if op.Kind == memstore.Swap {
				disk.Intercept(nil)
				first = start(t, listing("a"), "a", disk)
			}
			return nil
		})
		if second := start(t, listing("a"), "a", disk); second.Voter() != first.Voter() {
			t.Errorf("they are %v and %v", first.Voter(), second.Voter())
		}
	})
}

func TestStoreThatIsAnothersOrDamagedIsRefused(t *testing.T) {
	withCluster(t, func(t *testing.T, a, b, c *service) {
		refused := func(config *cluster.Config, name string, disk *memstore.Disk, kind error, complaint string) {
			t.Helper()
			if _, err := tryStart(t, config, name, disk); !errors.Is(err, kind) || !strings.Contains(err.Error(), complaint) {
				t.Errorf("got %v, want %q", err, complaint)
			}
		}
		refused(&cluster.Config{ID: "other"}, "a", a.disk, cluster.ErrInvalid, `belongs to cluster "cluster"`)
		refused(a.config, "b", a.disk, cluster.ErrInvalid, `belongs to site "a"`)

		if err := b.disk.Open().Write(t.Context(), store.Group(txlog.System), []store.Version{{Position: 1, Key: "sites"}}); err != nil {
			t.Fatal(err)
		}
		b.votes() // The swap makes that write durable.
		b.disk.Lose(memstore.Records)
		refused(b.config, "b", b.disk, store.ErrDamaged, "its records are gone")

		revision := c.identity.current.Load().revision
		if swapped, err := c.disk.Open().Swap(t.Context(), identityKey, revision, store.Change{Head: []byte{0xff}}); !swapped {
			t.Fatalf("cannot spoil the record: %v", err)
		}
		refused(c.config, "c", c.disk, store.ErrDamaged, "cannot be decoded")
	})
}

func TestServiceStopsIfItsStoresIncarnationChanges(t *testing.T) {
	for name, notice := range map[string]func(*service){
		"while idle":      (*service).tick,
		"at a first vote": func(s *service) { _ = s.Verify(s.t.Context()) },
	} {
		t.Run(name, func(t *testing.T) {
			withCluster(t, func(t *testing.T, a, b, _ *service) {
				backup := a.disk.Clone()
				a.votes()
				b.hears(a)
				first, second := a.on(backup), a.on(backup)
				if err := second.Verify(t.Context()); err != nil {
					t.Fatal(err)
				}
				first.hears(b)
				notice(second)
				second.expectStop("emptied or replaced")
			})
		})
	}
}

func TestCondemnedStoreStopsItsOtherServicesAndNeverOpensAgain(t *testing.T) {
	withCluster(t, func(t *testing.T, a, _, _ *service) {
		sibling, found := a.on(a.disk), damage.Errorf("the log is gone")
		if err := a.Condemn(t.Context(), found); err != nil {
			t.Fatal(err)
		}
		if err := sibling.Verify(t.Context()); err == nil {
			t.Error("the store passes for the same")
		}
		sibling.expectStop("the log is gone")
		if _, err := tryStart(t, a.config, "a", a.disk); !errors.Is(err, store.ErrDamaged) || err.Error() != found.Error() {
			t.Errorf("the next start got %v", err)
		}
	})
}

func TestServiceDoesNotCondemnTheStoreThatReplacedItsOwn(t *testing.T) {
	withCluster(t, func(t *testing.T, a, _, _ *service) {
		fresh := a.on(memstore.New(true))
		a.identity.store = fresh.disk.Open()
		a.tick()
		time.Sleep(timeout)
		a.expectStop("emptied or replaced")
		if err := errors.Join(a.Condemn(t.Context(), damage.ErrReplaced), fresh.Verify(t.Context())); err != nil {
			t.Error(err)
		}
	})
}

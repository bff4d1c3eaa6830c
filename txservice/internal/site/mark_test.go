package site

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/damage"
	"github.com/paxoscp/paxoscp/txservice/internal/work/worktest"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// openSibling opens one of several services' views of a site.
func openSibling(t *testing.T, disk *memstore.Disk, supports wire.Level) *Site {
	t.Helper()
	scope := worktest.Scope(t, time.Minute)
	config := func() *cluster.Config { return &cluster.Config{ID: "cluster"} }
	s, err := Open(t.Context(), Options{
		Scope: scope, Store: disk.Open(), Alarm: damage.NewAlarm(scope, "a", config),
		Self: peers.Service{Site: "a"}, Config: config, Supports: supports,
	})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestServiceThatLagsKeepsItsSiblingsMark(t *testing.T) {
	disk := memstore.New(true)
	ahead, behind := openSibling(t, disk, 2), openSibling(t, disk, 2)
	later := wire.LevelRecord{Next: 2, Serial: 3}
	if err := errors.Join(ahead.Mark(t.Context(), later), behind.Mark(t.Context(), wire.LevelRecord{Serial: 2})); err != nil {
		t.Fatal(err)
	}
	if again := openSibling(t, disk, 2); again.LevelRecord() != later || again.Voter() != ahead.Voter() {
		t.Errorf("the store holds %+v for %v", again.LevelRecord(), again.Voter())
	}
}

func TestSiblingsMarkStopsAnOlderServiceWithoutBlamingTheStore(t *testing.T) {
	disk := memstore.New(true)
	newer, older := openSibling(t, disk, 3), openSibling(t, disk, 2)
	if err := newer.Mark(t.Context(), wire.LevelRecord{Level: 3}); err != nil {
		t.Fatal(err)
	}
	err := older.Verify(t.Context())
	if err == nil || errors.Is(err, store.ErrDamaged) || !strings.Contains(err.Error(), "use a newer paxoscp") {
		t.Fatalf("got %v", err)
	}
	if cause := context.Cause(older.options.Scope.Life()); !errors.Is(cause, err) {
		t.Errorf("the service stopped with %v", cause)
	}
}

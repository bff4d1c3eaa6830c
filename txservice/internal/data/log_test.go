package data

import (
	"errors"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/store"
)

func TestLogGivesAtLeastOneEntryFromMemoryOrTheStore(t *testing.T) {
	run(t, func(r *rig) {
		r.threeVersions()
		check := func(source string) {
			for _, c := range []struct {
				from            txlog.Position
				maxBytes, count int
			}{{1, 1, 1}, {2, LogPageBytes, 2}, {4, LogPageBytes, 0}} {
				got, err := r.log.Entries(r.Context(), c.from, c.maxBytes)
				if err != nil || len(got) != c.count || c.count > 0 && got[0].Digest != r.entries[c.from-1].Digest {
					r.Errorf("from %s, %+v got %d entries: %v", source, c, len(got), err)
				}
			}
		}
		r.on(memstore.Entries, fail)
		check("memory")
		r.disk.Intercept(nil)
		r.evictAll()
		check("the store")
	})
}

func TestEntryThatAnotherServiceCollectedIsTooOldAndNoDamage(t *testing.T) {
	run(t, func(r *rig) {
		r.threeVersions()
		r.evictAll()
		r.change(func() { r.status.Horizon = 2 })
		r.collectElsewhere(2)
		if _, err := r.log.Entries(r.Context(), 2, 1); wire.CodeOf(err) != wire.TooOld || r.shared.Scope.Stopped() {
			r.Errorf("got %v; stopped: %t", err, r.shared.Scope.Stopped())
		}
	})
}

func TestMissingEntryIsDamageOnlyAtTheSecondLook(t *testing.T) {
	for _, comesBack := range []bool{true, false} {
		run(t, func(r *rig) {
			r.commit()
			r.evictAll()
			r.lose(memstore.Log)
			if comesBack {
				time.AfterFunc(timeout/8, func() { newService(r.T, r.disk).commit() })
			}
			got, err := r.log.Entries(r.Context(), 1, 1)
			if stopped := r.shared.Scope.Stopped(); (len(got) == 1) != comesBack || stopped == comesBack || stopped != errors.Is(err, store.ErrDamaged) {
				r.Errorf("comes back: %t; got %d entries, %v; stopped: %t", comesBack, len(got), err, stopped)
			}
		})
	}
}

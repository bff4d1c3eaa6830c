package data

import (
	"errors"
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/store"
)

func TestAuditPassesAWholeStoreWhateverItsLastEntryDid(t *testing.T) {
	run(t, func(r *rig) {
		for _, writes := range [][]txlog.Write{
			nil, {put("k", "a", ""), put("k", "b", "1")}, nil, {{Kind: txlog.DeleteAttr, Key: "k", Attr: "a"}},
			{deleteRow, put("k", "c", "2")}, {deleteRow},
		} {
			if err := r.stored.Audit(r.commit(writes...)); err != nil {
				r.Fatalf("after %+v: %v", writes, err)
			}
		}
		floor := r.commit()
		r.collectElsewhere(floor.Position)
		if err := r.stored.Audit(floor); err != nil {
			r.Errorf("after another service has collected all: %v", err)
		}
	})
}

func TestAuditStopsAServiceWhoseStoreLacksWhatTheFloorPromises(t *testing.T) {
	for complaint, spoil := range map[string]func(*rig, *txlog.Chain){
		"lacks position 2":            func(r *rig, _ *txlog.Chain) { r.lose(memstore.Log) },
		"lacks what position 1 wrote": func(r *rig, _ *txlog.Chain) { r.lose(memstore.Data) },
		"differs from its record":     func(_ *rig, floor *txlog.Chain) { floor.Digest[0]++ },
		"down to the list of groups": func(r *rig, floor *txlog.Chain) {
			r.collectElsewhere(floor.Position)
			r.lose(memstore.Data)
		},
	} {
		run(t, func(r *rig) {
			r = r.open(txlog.System)
			r.commit(put("sites", "", "1"), deleteRow)
			floor := r.commit()
			spoil(r, &floor)
			err := r.stored.Audit(floor)
			if !errors.Is(err, store.ErrDamaged) || !strings.Contains(err.Error(), complaint) || !r.shared.Scope.Stopped() {
				r.Errorf("got %v, want a stop with %q", err, complaint)
			}
		})
	}
}

func TestAuditTakesNoFailedCallForDamage(t *testing.T) {
	for _, down := range []memstore.OpKind{memstore.Entries, memstore.Get, memstore.Scan} {
		run(t, func(r *rig) {
			r = r.open(txlog.System)
			floor := r.commit(put("sites", "", "1"))
			r.on(down, fail)
			if err := r.stored.Audit(floor); !errors.Is(err, memstore.ErrInjected) || r.shared.Scope.Stopped() {
				r.Errorf("while %s fails: %v", down, err)
			}
		})
	}
}

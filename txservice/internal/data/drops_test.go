package data

import (
	"slices"
	"testing"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/store"
)

func TestDataIsReadAboveTheLastDropAndTheLedgerIsNot(t *testing.T) {
	b := Bounds{Base: 4, Collected: 4}
	b.AddDrops(9, 3, 6)
	for at, base := range map[txlog.Position]store.Position{4: 4, 5: 4, 6: 6, 8: 6, 9: 9, 50: 9} {
		if data, ledger := b.DataWindow(at), b.Window(at); data.Base != base || ledger.Base != 4 {
			t.Errorf("at %d the data's window is %v and the ledger's %v, want the bases %d and 4", at, data, ledger, base)
		}
	}
}

func TestBoundsKeepOnlyTheDropsThatAReadCanMeet(t *testing.T) {
	var old Bounds
	old.AddDrops(0, 3, 6, 9)
	next := old
	next.Collected = 8
	next.AddDrops(9, 2)
	if !slices.Equal(next.Drops, []txlog.Position{6, 9}) || !slices.Equal(old.Drops, []txlog.Position{3, 6, 9}) {
		t.Errorf("the drops are %v, and %v in the bounds that a reader holds", next.Drops, old.Drops)
	}
	if old.HoldsDropped() || !next.HoldsDropped() {
		t.Error("rows should wait for a sweep only once the drop is collected")
	}
}

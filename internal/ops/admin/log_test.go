package admin

import (
	"slices"
	"testing"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// readForged returns the positions that Log yields of a site, and their transactions' ids.
func readForged(t *testing.T, site *forgedSite) (positions []txlog.Position, ids []txlog.ID) {
	t.Helper()
	for e, err := range serveForged(t, [3]*forgedSite{site, forgeSite(nil), forgeSite(nil)}).Log(t.Context(), "g", 0) {
		if err != nil {
			t.Fatal(err)
		}
		positions = append(positions, e.Position)
		for _, tx := range e.Entry.Txs {
			ids = append(ids, tx.ID)
		}
	}
	return positions, ids
}

func TestLogGoesOnWhenCollectionOvertakesIt(t *testing.T) {
	for from, want := range map[txlog.Position][]txlog.Position{1: {15, 16}, 8: {1, 2, 3, 4, 5, 6, 7, 15, 16}} {
		site := forgeSite(soundLog())
		site.before = func(r *wire.Request) error {
			if r.Log != nil && r.Log.From == from {
				site.collected = 14
			}
			return nil
		}
		if got, _ := readForged(t, site); !slices.Equal(got, want) {
			t.Errorf("overtaken at %d: got the positions %v, want %v", from, got, want)
		}
	}
}

func dropOf(number uint32, begin txlog.Position) txlog.Tx {
	tx := forgeTx(number, begin)
	tx.Drop = true
	return tx
}

func TestLogShowsNothingFromBeforeADrop(t *testing.T) {
	old, drop, fresh := forgeTx(2, 1, putOf("old", "x", "2")), dropOf(3, 1), forgeTx(4, 2, putOf("new", "x", "1"))
	positions, ids := readForged(t, forgeSite([][]txlog.Tx{{forgeTx(1, 0, putOf("old", "x", "1"))}, {old, drop}, {voidMark, old}, {fresh}}))
	if !slices.Equal(positions, []txlog.Position{2, 3, 4}) || !slices.Equal(ids, []txlog.ID{drop.ID, fresh.ID}) {
		t.Errorf("got the positions %v with the transactions %v", positions, ids)
	}
}

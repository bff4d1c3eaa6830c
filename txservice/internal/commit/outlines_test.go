package commit

import (
	"fmt"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

func TestOldTransactionReadsOnlyTheStoredEntriesThatMaySettleIt(t *testing.T) {
	const last = 20
	for name, c := range map[string]struct {
		// middle returns the transaction in the middle of the log.
		middle func(r *rig, old *txlog.Tx) *txlog.Tx
		fate   txlog.Fate
	}{
		"another row": {func(r *rig, _ *txlog.Tx) *txlog.Tx { return r.increment("y") }, txlog.Open},
		"its row":     {func(r *rig, _ *txlog.Tx) *txlog.Tx { return r.increment("x") }, txlog.Conflicted},
		"itself":      {func(_ *rig, old *txlog.Tx) *txlog.Tx { return old }, txlog.Committed},
		"a fence":     {func(_ *rig, old *txlog.Tx) *txlog.Tx { return &txlog.Tx{Fence: &old.ID} }, txlog.Fenced},
		"a horizon":   {func(*rig, *txlog.Tx) *txlog.Tx { return &txlog.Tx{Horizon: 1} }, txlog.Expired},
		"a drop":      {func(*rig, *txlog.Tx) *txlog.Tx { return &txlog.Tx{Drop: true} }, txlog.Conflicted},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(r *rig) {
				old, at := r.increment("x"), txlog.Position(0)
				// Fixed nonces keep the filters' false hits the same in every run.
				old.ID.Nonce = txlog.Nonce{1}
				for p := txlog.Position(1); p <= last; p++ {
					tx := r.increment("y")
					if p == last/2 {
						tx = c.middle(r, old)
					}
					if tx != old {
						tx.ID.Nonce = txlog.Nonce{2, byte(p)}
					}
					r.decide(tx)
					r.Judge.Outlines.add("g", r.log[p-1].Record)
				}
				r.evicted = last
				if c.fate != txlog.Open {
					at = last / 2
				}
				r.expect(c.fate, at)(r.verdictWithin(3*pageTime/2, old))
			})
		})
	}
}

func TestOneReadOfTheStoredLogServesThoseWhoFollow(t *testing.T) {
	withRig(t, func(r *rig) {
		first, second, scan := r.increment("a"), r.increment("b"), r.increment("c")
		scan.Reads = txlog.ReadSet{Ranges: []txlog.Range{{From: "x"}}}
		for i := range 20 {
			r.decide(r.increment(fmt.Sprint(i)))
		}
		r.decide(r.increment("y"))
		r.evicted = 21
		r.expect(txlog.Open, 0)(r.verdictWithin(time.Second, first))
		r.expect(txlog.Open, 0)(r.verdictWithin(10*pageTime, second))
		r.expect(txlog.Conflicted, 21)(r.verdictWithin(time.Second, scan))
	})
}

func TestReaderOfABusyRowReturnsToWholePages(t *testing.T) {
	withRig(t, func(r *rig) {
		old := r.increment("x")
		old.Reads.Cells[0].Attr = "quiet"
		for i := range 6 {
			r.decide(r.increment("x"))
			r.Judge.Outlines.add("g", r.log[i].Record)
		}
		r.evicted = 6
		if r.expect(txlog.Open, 0)(r.verdictWithin(time.Second, old)); r.lastPageBytes != pageBytes {
			r.T.Errorf("its last read was of %d bytes", r.lastPageBytes)
		}
	})
}

func TestOutlinesAreBoundedAndKeptByGroup(t *testing.T) {
	var o Outlines
	const count = maxOutlineBytes / 64
	for p := range txlog.Position(count) {
		o.add("g", txlog.Logged{}.At(p+1))
	}
	passed := func(group txlog.Group, from txlog.Position) txlog.Position {
		v := txlog.NewValidator(&txlog.Tx{ID: txlog.ID{Begin: from}})
		o.pass(group, &v)
		return v.Through - from
	}
	if oldest, recent, foreign := passed("g", 0), passed("g", count-100), passed("h", count-100); oldest != 0 || recent != 100 || foreign != 0 {
		t.Errorf("passed %d of the oldest, %d of the last 100, and %d in another group", oldest, recent, foreign)
	}
}

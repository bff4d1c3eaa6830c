package bank

import (
	"context"
	"slices"
	"sync"
	"time"
)

// clerksGroups lists the groups that clerks work in.
var clerksGroups = slices.Concat(branches, []string{countersGroup, receiptsGroup, scratchGroup})

// HireClerks adds the work that needs level 2, with a clerk for each client, and watchers.
// Call it before [Bank.Open].
func (b *Bank) HireClerks() {
	b.counters = newCounters()
	for _, t := range b.tellers {
		if t.group == Mixed {
			b.clerks = append(b.clerks, &clerk{bank: b, name: t.name, client: t.client})
		}
	}
	for _, group := range []string{branches[0], countersGroup, scratchGroup} {
		b.watchers = append(b.watchers, &watcher{bank: b, group: group})
	}
}

// Drops counts the drops that were acknowledged.
func (b *Bank) Drops() int { return b.journal.count(dropped) }

// openOffice sets the clerks to work until the shift ends. The watchers go on until the test does.
func (b *Bank) openOffice(shift context.Context, staff *sync.WaitGroup, d Dice) {
	b.clerks[0].fillBranches()
	for _, k := range b.clerks {
		own := NewDice(d.Uint64(), 0)
		staff.Go(func() { k.work(shift, own) })
	}
	var watching sync.WaitGroup
	b.t.Cleanup(watching.Wait)
	for _, w := range b.watchers {
		own := NewDice(d.Uint64(), 0)
		watching.Go(func() { w.work(b.t.Context(), own) })
	}
}

func (b *Bank) checkOffice() {
	ctx, cancel := context.WithTimeout(b.t.Context(), 2*time.Minute)
	defer cancel()
	for _, k := range b.clerks {
		k.checkBranches()
	}
	b.clerks[0].checkCounters(ctx)
	b.reuseScratch(ctx)
	for _, w := range b.watchers {
		if err := w.check(ctx, b.clerks[0].client); err != nil {
			b.t.Errorf("the watcher of group %s: %v", w.group, err)
		}
	}
}

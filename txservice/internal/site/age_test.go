package site

import (
	"slices"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/wire"
)

func TestStoreOlderThanPeersRememberTakesANewIncarnationBeforeItVotes(t *testing.T) {
	withCluster(t, func(t *testing.T, a, b, _ *service) {
		backup := a.disk.Clone()
		a.votes()
		b.hears(a)
		b.disk.Crash()
		b = b.on(b.disk)

		restored := a.on(backup)
		restored.tick()
		if hasPassed(restored.AwaitVetted) {
			t.Fatal("the site may vote before it has heard anyone")
		}
		backup.Intercept(failSwaps)
		restored.hears(b)
		if hasPassed(restored.AwaitVetted) {
			t.Fatal("the site may vote before its new incarnation is stored")
		}
		backup.Intercept(nil)
		restored.tick()
		if !hasPassed(restored.AwaitVetted) || restored.Voter() == a.Voter() || a.on(backup).Voter() != restored.Voter() {
			t.Errorf("it was %v, and is %+v", a.Voter(), restored.Describe())
		}
	})
}

func TestStoreAsOldAsPeersRememberKeepsItsIncarnation(t *testing.T) {
	withCluster(t, func(t *testing.T, a, b, _ *service) {
		a.votes()
		b.hears(a)
		a.disk.Crash()
		restarted := a.on(a.disk)
		restarted.hears(b)
		if !hasPassed(restarted.AwaitVetted) || restarted.Voter() != a.Voter() {
			t.Errorf("it was %v, and is %+v", a.Voter(), restarted.Describe())
		}
	})
}

func TestServiceTakesItsSiblingsVotesForNoRestore(t *testing.T) {
	withCluster(t, func(t *testing.T, a, b, _ *service) {
		voter := a.Voter()
		a.on(a.disk).votes()
		b.hears(a.on(a.disk))
		a.hears(b)
		if a.Voter() != voter {
			t.Error("the site took a new incarnation")
		}
	})
}

func TestSiteThatHearsNobodyVotesAfterATimeout(t *testing.T) {
	withCluster(t, func(t *testing.T, a, _, _ *service) {
		a = a.on(a.disk)
		for _, want := range []bool{false, true} {
			time.Sleep(timeout * 2 / 3)
			a.tick()
			if hasPassed(a.AwaitVetted) != want {
				t.Errorf("vetted is not %t", want)
			}
		}
	})
}

func TestAgeRisesOnlyAfterAVoteAndOutlastsAFailedWrite(t *testing.T) {
	withCluster(t, func(t *testing.T, a, _, _ *service) {
		a.disk.Intercept(failSwaps)
		a.votes()
		a.disk.Intercept(nil)
		a.tick()
		a.tick()
		if age := ageOf(a.Describe().Ages, a.Voter()); age != 1 {
			t.Errorf("after one vote the age is %d", age)
		}
	})
}

func TestSiteRemembersThePeersHighestAgeAndOneIncarnation(t *testing.T) {
	withCluster(t, func(t *testing.T, a, b, _ *service) {
		b.votes()
		late := b.Describe()
		b.votes()
		a.hears(b)
		a.Hear(late)
		a.tick()
		if age := ageOf(a.Describe().Ages, b.Voter()); age != 2 {
			t.Errorf("after a late report it remembers the age %d", age)
		}
		rebuilt := b.on(memstore.New(true))
		rebuilt.hears(a)
		rebuilt.votes()
		a.hears(rebuilt)
		if got, want := a.Describe().Ages, []wire.Age{{Voter: rebuilt.Voter(), Count: 1}, {Voter: a.Voter()}}; !slices.Equal(got, want) {
			t.Errorf("it tells the ages %v, want %v", got, want)
		}
	})
}

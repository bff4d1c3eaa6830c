package site

import (
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

func TestClusterFormsOnceAllHaveEndorsedOneRoster(t *testing.T) {
	withEmptySites(t, func(t *testing.T, a, b, c *service) {
		a.hears(b)
		a.expectProblem("waiting for c to form")
		a.hears(c)
		b.hears(a, c)
		a.hears(b, c)
		a.expectProblem("waiting for c to form")
		if hasPassed(a.AwaitFormed) || hasPassed(b.AwaitFormed) {
			t.Fatal("the cluster formed before c had endorsed it")
		}
		greet(a, b, c)
		want := txlog.Membership{Epoch: 1, Members: []txlog.Member{{Voter: a.Voter()}, {Voter: b.Voter()}, {Voter: c.Voter()}}}
		for _, s := range []*service{a, b, c} {
			if !hasPassed(s.AwaitFormed) || !reflect.DeepEqual(s.Roster(), want) {
				t.Errorf("site %s has %+v, want %+v", s.Voter().Site, s.Describe(), want)
			}
		}
	})
}

func TestLoneSiteFormsAndIsVettedAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := start(t, listing("a"), "a", memstore.New(false))
		a.tick()
		if !hasPassed(a.AwaitFormed) || !hasPassed(a.AwaitVetted) {
			t.Errorf("got %+v", a.Describe())
		}
	})
}

func TestEndorsementIsToldOnlyOnceStored(t *testing.T) {
	withEmptySites(t, func(t *testing.T, a, b, c *service) {
		a.disk.Intercept(failSwaps)
		greet(a, b, c)
		if a.Describe().Roster.Epoch != 0 || hasPassed(b.AwaitFormed) {
			t.Errorf("a site that cannot write says %+v", a.Describe())
		}
	})
}

func failSwaps(op memstore.Op) error {
	if op.Kind == memstore.Swap {
		return memstore.ErrInjected
	}
	return nil
}

func TestStoreEndorsesNoSecondRosterEvenAfterACrash(t *testing.T) {
	withEmptySites(t, func(t *testing.T, a, b, c *service) {
		a.hears(b, c)
		first := a.Roster()
		a.disk.Crash()
		a, c = a.on(a.disk), c.on(memstore.New(true))
		a.hears(c)
		a.expectProblem("c (its store or its list of sites changed meanwhile")
		greet(a, b, c)
		if !a.Roster().SameVoters(first) || slices.ContainsFunc([]*service{a, b, c}, func(s *service) bool { return hasPassed(s.AwaitFormed) }) {
			t.Errorf("after endorsing %+v, it says %+v", first, a.Describe())
		}
		a.expectProblem("b (its store or its list of sites changed meanwhile")
	})
}

func TestEmptiedSiteLearnsTheRosterAndIsNotOnIt(t *testing.T) {
	withCluster(t, func(t *testing.T, a, _, c *service) {
		c = c.on(memstore.New(true))
		c.hears(a)
		if !hasPassed(c.AwaitFormed) || !c.Roster().SameVoters(a.Roster()) || c.Roster().Has(c.Voter()) {
			t.Errorf("got %+v", c.Describe())
		}
		c.expectProblem(starting)
		c.SetMembers(a.Roster())
		c.expectProblem(`run "paxoscp site rebuild c"`)
		c.SetMembers(txlog.Membership{Epoch: 2, Members: a.Roster().Members[:2]})
		c.expectProblem(`run "paxoscp site add c=c:7000"`)
		c.SetMembers(txlog.Membership{Epoch: 3, Members: []txlog.Member{{Voter: c.Voter()}}})
		c.expectProblem("")
	})
}

func TestPeerAtTheWrongAddressOrOfAnotherClusterIsRefused(t *testing.T) {
	withCluster(t, func(t *testing.T, a, b, c *service) {
		check := func(peer *service) error { return a.CheckPeer(scripted.Service("b"), peer.Describe()) }
		lone := start(t, listing("b"), "b", memstore.New(true))
		if err := errors.Join(check(b), check(lone)); err != nil {
			t.Errorf("a member, or a site that has not formed: %v", err)
		}
		lone.tick()
		for complaint, peer := range map[string]*service{"correct the cluster file": c, "a cluster of its own": lone} {
			if err := check(peer); err == nil || !strings.Contains(err.Error(), complaint) {
				t.Errorf("got %v, want %q", err, complaint)
			}
		}
	})
}

package upgrade

import (
	"crypto/rand"
	"slices"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// systemTx returns a transaction that reads a row of the system group and replaces it.
func (s *script) systemTx(row string, value codec.Message) txlog.Tx {
	begin := s.ask("a0", wire.Request{Begin: &wire.Begin{Confirm: true}}).Chain.Position
	tx := txlog.Tx{
		ID: txlog.ID{Begin: begin}, Reads: txlog.ReadSet{Cells: []txlog.Cell{{Key: row}}},
		Writes: []txlog.Write{{Key: row, Value: codec.Marshal(value)}},
	}
	rand.Read(tx.ID.Nonce[:])
	return tx
}

func (s *script) commitSystem(tx txlog.Tx) txlog.Fate {
	return s.ask("a0", wire.Request{Commit: &wire.Commit{Tx: tx}}).Verdict.Fate
}

func (s *script) writeSystem(row string, value codec.Message) {
	if fate := s.commitSystem(s.systemTx(row, value)); fate != txlog.Committed {
		s.T.Fatalf("writing the row %s: fate %d", row, fate)
	}
}

// startNewcomer runs a site d that the operator's file does not list, and returns
// the record that would add it.
func (s *script) startNewcomer(release wire.Level) *wire.Sites {
	listed := s.Config.Sites
	s.List("d")
	s.run(release, "d")
	s.Config.Sites = listed
	members := s.hello("a0").Members
	members.Epoch++
	members.Members = append(slices.Clip(members.Members), txlog.Member{Voter: s.hello("d0").Voter, Addresses: s.NewSite("d").Addresses})
	return &wire.Sites{Members: members, Changing: true}
}

// Whichever comes first keeps the other out.
func TestOldSiteIsAddedDuringTheUpgrade(t *testing.T) {
	t.Parallel()
	sweep(t, 1, raiseTime, func(s *script, moment time.Duration) string {
		s.rollForward()
		next := s.startNewcomer(old)
		s.AwaitReady("d")
		wait := s.startUpgrade(s.Context())
		time.Sleep(moment)
		_, added := s.call("b0", wire.Request{ChangeSites: &wire.ChangeSites{To: next}})
		raised := wait()
		if added == nil {
			s.expectRefused(raised, "a change of sites is not finished")
			time.Sleep(timeout)
			s.expectLevel(old, "a", "b", "c", "d")
			return "added"
		}
		s.Must(raised)
		s.expectError(added, "the cluster is at level 2", "site d at d0:7000")
		return "raised"
	}, "added", "raised")
}

// A released service changes the sites without reading the level. Its transaction
// may arrive after the service was replaced.
func TestRaiseAbortsAChangeOfSitesThatBeganBefore(t *testing.T) {
	play(t, 1, func(s *script) {
		s.rollForward()
		late := s.systemTx("sites", s.startNewcomer(old))
		s.Must(s.upgrade())
		if fate := s.commitSystem(late); fate != txlog.Conflicted {
			s.T.Errorf("the change of sites has fate %d", fate)
		}
	})
}

func TestUpgradeWaitsForAChangeOfSites(t *testing.T) {
	play(t, 1, func(s *script) {
		s.rollForward()
		next := s.startNewcomer(current)
		s.ask("a0", wire.Request{ChangeSites: &wire.ChangeSites{To: next}})
		s.expectRefused(s.upgrade(), "a change of sites is not finished")
		_, err := s.operator().AddSite(s.Context(), s.NewSite("d"), admin.SiteOptions{})
		s.Must(err)
		s.Must(s.upgrade())
		s.expectLevel(current, "a", "b", "c", "d")
	})
}

func TestSiteIsAdmittedOnlyWithAMarkedStore(t *testing.T) {
	play(t, 1, func(s *script) {
		s.rollForward()
		next := s.startNewcomer(current)
		s.AwaitReady("d")
		s.Kill("d0")
		s.Must(s.upgrade())

		// It comes back, and answers a but can fetch from nobody.
		s.List("d")
		for i := range sites {
			s.Config.Sites[i].Addresses = []string{"nowhere" + sites[i] + ":7000"}
		}
		s.run(current, "d")
		add := wire.Request{ChangeSites: &wire.ChangeSites{To: next}}
		_, err := s.call("a0", add)
		s.expectError(err, "site d at d0:7000 has not heard of that yet")
		s.run(old, "d")
		_, err = s.call("a0", add)
		s.expectError(err, "site d at d0:7000 supports only level 1")

		s.Config.Sites = nil
		s.List("a", "b", "c", "d")
		s.run(current, "d")
		_, err = s.operator().AddSite(s.Context(), s.NewSite("d"), admin.SiteOptions{})
		s.Must(err)
		s.expectLevel(current, "a", "b", "c", "d")
	})
}

func TestUpgradeCountsASiteThatIsNoMemberOnlyIfItRuns(t *testing.T) {
	play(t, 1, func(s *script) {
		s.rollForward()
		s.List("d")
		s.run(old, "d")
		s.expectRefused(s.upgrade(), "site d at d0:7000 supports only level 1")
		s.Kill("d0")
		s.Must(s.upgrade())
	})
}

func TestOldServiceIsToldNeitherTheRosterNorTheGroups(t *testing.T) {
	play(t, 1, func(s *script) {
		s.rollForward()
		// The probe is in site a, so this is what a released service of a asks.
		greeting := wire.Request{Hello: &wire.Hello{Since: &wire.Cursor{}}}
		if reply := s.ask("b0", greeting); !reply.Site.Formed || len(reply.Groups) < 2 {
			s.T.Errorf("at level 1 it is told only %+v of %+v", reply.Groups, reply.Site)
		}
		s.Must(s.upgrade())
		reply := s.ask("b0", greeting)
		if site := reply.Site; site.Formed || site.Roster.Epoch != 0 || len(site.Ages) == 0 || len(reply.Groups) != 0 {
			s.T.Errorf("at level 2 it is told %+v of %+v", reply.Groups, site)
		}
		_, err := s.operator().RemoveSite(s.Context(), "a", admin.SiteOptions{})
		s.Must(err)
		if tips := s.ask("b0", greeting).Groups; len(tips) == 0 || slices.ContainsFunc(tips, func(tip wire.GroupTip) bool { return tip.Group != txlog.System }) {
			s.T.Errorf("once removed it is told %+v, want just the system group", tips)
		}
	})
}

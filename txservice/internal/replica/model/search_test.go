package model

import (
	"cmp"
	"os"
	"slices"
	"testing"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

// scope bounds a search, and nothing else does: it has no limit of depth, states or
// time, so a test that passes has visited all of its scope.
type scope struct {
	// sites has a letter for each member, old or new. Those that are in the same
	// memberships stand together.
	sites string
	// start is what every site has stored, and positions how many follow it.
	start     txlog.Chain
	positions txlog.Position
	// returning is how many of the leaders campaign again under new members.
	returning uint64
	// reaches is what the search must come across.
	reaches []rarePath
}

func (sc *scope) last() txlog.Position { return sc.start.Position + sc.positions }

func (sc *scope) members(epoch txlog.Epoch) txlog.Membership {
	if epoch == sc.start.Members.Epoch {
		return sc.start.Members
	}
	return sc.start.Pending
}

// transactions returns what is offered to a leader. The second gets one that the
// first has too, one that conflicts with the first's first, and some that always fit.
func (sc *scope) transactions(rank uint64) []*txlog.Tx {
	tx := func(serial uint64, reads, writes string) *txlog.Tx {
		return newTx(serial, sc.start.Position, reads, writes)
	}
	if rank == 1 {
		return []*txlog.Tx{tx(1, "", "x"), tx(2, "y", "y"), tx(3, "", "z")}
	}
	return []*txlog.Tx{tx(4, "x", "w"), tx(2, "y", "y"), tx(5, "", "y"), tx(6, "", "v")}
}

// sortAlikeSites gives one form to the states that differ only in the names of
// sites. No view holds such a name.
func (sc *scope) sortAlikeSites(at *state) {
	for first, end := 0, 1; first < len(sc.sites); end++ {
		if end == len(sc.sites) || sc.role(end) != sc.role(first) {
			slices.SortFunc(at.sites[first:end], func(a, b siteState) int {
				return cmp.Or(cmp.Compare(a.acceptor, b.acceptor), slices.Compare(a.promised[:], b.promised[:]))
			})
			first = end
		}
	}
}

// role says whether a site is among the old members, and among the new.
func (sc *scope) role(site int) [2]bool {
	voter := firstVoter(sc.sites[site : site+1])
	return [2]bool{sc.start.Members.Has(voter), sc.start.Pending.Has(voter)}
}

func (sc scope) search(t *testing.T) {
	s := newSearch(sc)
	if err := catch(func() { s.visit(s.first()) }); err != nil {
		t.Fatalf("%v\n%s", err, s.describePath())
	}
	t.Logf("safe in %d states, with %d views, %d sets of %d replica states, and %d steps of a replica",
		len(s.seen), len(s.views.ids), len(s.clouds.ids), len(s.locals.ids), s.steps)
	s.coverage.require(t, sc.reaches...)
}

// rivalry is two leaders on three sites, from an empty log.
func rivalry(positions txlog.Position, reaches ...rarePath) scope {
	return scope{sites: "abc", start: emptyLog("abc"), positions: positions, reaches: append(reaches,
		voidEntry, adoption, gapFilled, valueFetched, logPulled, learnedByEar, termOutbid, termOverruled, termSkipped, lastNotice, chosenTwice)}
}

// change has two leaders compete for the last positions of sites a, b and c. The
// first may campaign again under the next sites.
func change(sites, next string, before, after int) scope {
	return scope{
		sites: sites, start: logBeforeChange("abc", next, before), positions: txlog.Position(before + after), returning: 1,
		reaches: []rarePath{adoption, valueFetched, learnedByEar, termAtBoundary, lastNotice, chosenTwice, newSitesChoose},
	}
}

func TestSearchTwoPositions(t *testing.T) { rivalry(2).search(t) }

func TestSearchThreePositions(t *testing.T) { rivalry(3, fullPipeline).search(t) }

// A majority of the old sites need share no site with one of the new.
func TestSearchChangeOfSites(t *testing.T) { change("abcde", "cde", 1, 1).search(t) }

func TestSearchLargerChanges(t *testing.T) {
	if os.Getenv("PAXOSCP_LONG") != "1" {
		t.Skip("this takes minutes; ask for it with PAXOSCP_LONG=1")
	}
	bothReturn := change("abc", "abc", 1, 1)
	bothReturn.returning = 2
	t.Run("both leaders return", bothReturn.search)
	t.Run("two positions after", change("abcd", "bcd", 1, 2).search)
	t.Run("two positions before", change("abcd", "bcd", 2, 1).search)
}

// A copy that shares state, or a fingerprint that misses some, would hide runs.
func TestCopiesAndFingerprintsTellStatesApart(t *testing.T) {
	accept := &wire.Accept{Lead: paxos.Lead{Site: "b"}, Position: 2, Value: txlog.NewValue([]byte("v"))}
	promise := func(site string) replica.Event {
		ballot := paxos.Ballot{Round: 1}
		return replica.Promise{Ballot: ballot, Site: site, Answer: paxos.Answer{Result: paxos.Granted, Voter: firstVoter(site), Ballot: ballot}}
	}
	r := replica.New(replica.Config{Site: "a"}, emptyLog("abc"))
	for _, event := range []replica.Event{
		replica.Submit{}, replica.TurnCame{}, promise("a"), promise("b"),
		replica.Submit{Validator: new(txlog.NewValidator(newTx(1, 0, "", "x")))}, replica.Propose{},
		replica.Vote{Ballot: paxos.Ballot{Round: 1}, Position: 1, Site: "c"},
		replica.Proposal{Accept: accept}, replica.Decision{Position: 1, Value: accept.Value},
	} {
		before, copied := fingerprintOf(r), clone(r)
		r.Step(dawn, event)
		if fingerprintOf(r) == before || fingerprintOf(copied) != before {
			t.Errorf("%s must change the replica's fingerprint, and not its copy's", describeEvent(event))
		}
	}
	if fingerprintOf(&[]replica.Event{replica.StepDown{}}) == fingerprintOf(&[]replica.Event{replica.CaughtUp{}}) {
		t.Error("two kinds of event have one fingerprint")
	}
}

package across

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/ledger"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/work/worktest"
)

// group is a group g whose ledger the test fills.
type group struct {
	ledger ledger.Ledger
	lead   paxos.Lead

	mu       sync.Mutex
	released []txlog.ID
}

func (g *group) Tip() txlog.Chain { return txlog.Genesis("g", scripted.Members()) }
func (g *group) Lead() paxos.Lead { return g.lead }

func (g *group) Status() driver.Status {
	return driver.Status{Ledger: txlog.Balance{Proofs: g.ledger.Len()}}
}

func (g *group) Look(_ context.Context, see func(*ledger.Ledger, txlog.Position)) error {
	see(&g.ledger, 9)
	return nil
}

func (g *group) Release(_ context.Context, ids []txlog.ID) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.released = ids
	return nil
}

func (g *group) addProof(nonce byte, other txlog.Group) txlog.ID {
	id := txlog.ID{Nonce: txlog.Nonce{nonce}}
	proof := txlog.Manifest{{Group: "g", Yes: 2}, {Group: other, Begin: 3, Yes: 7}}
	g.ledger.Take(&txlog.Tx{Resolve: &txlog.Resolve{Part: id, Proof: proof}, Posting: &txlog.Posting{Fill: txlog.Slot(nonce)}}, 3)
	return id
}

// tickFor returns the last release.
func (g *group) tickFor(t *Tender, d time.Duration) []txlog.ID {
	for end := time.Now().Add(d); time.Now().Before(end); time.Sleep(scripted.Timeout / 4) {
		t.Tick()
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.released
}

func newTender(s *scripted.Sites, g *group, others Groups) *Tender {
	finisher := &Finisher{Scope: worktest.Scope(s.T, scripted.Timeout), Groups: others}
	return &Tender{Finisher: finisher, Peers: s.Peers, Group: "g", Replica: g, Book: g, Releaser: g}
}

func TestProofIsReleasedOnlyOnWordFromAfterEveryOtherYes(t *testing.T) {
	scripted.Run(t, func(s *scripted.Sites) {
		g := &group{}
		spent, needed := g.addProof(1, "h"), g.addProof(2, "h")
		g.addProof(3, "silent")
		tender := newTender(s, g, func(_ context.Context, req *wire.Request) (*wire.Reply, error) {
			switch {
			case req.Group == "silent":
				return nil, errors.New("no majority")
			case req.Locks.Min < 7:
				// A site that lags has not seen the parts yet.
				return &wire.Reply{}, nil
			}
			return &wire.Reply{Open: []txlog.ID{needed}}, nil
		})
		if got := g.tickFor(tender, 3*scripted.Timeout); !slices.Equal(got, []txlog.ID{spent}) {
			s.T.Errorf("released %v, want only %v", got, spent)
		}
	})
}

func TestOtherMembersTendAfterTheLeader(t *testing.T) {
	scripted.Run(t, func(s *scripted.Sites) {
		g := &group{lead: paxos.Lead{Site: "b", Address: scripted.Service("b").Addr}}
		g.addProof(1, "h")
		tender := newTender(s, g, func(context.Context, *wire.Request) (*wire.Reply, error) { return &wire.Reply{}, nil })
		if early, late := g.tickFor(tender, scripted.Timeout/2), g.tickFor(tender, scripted.Timeout); len(early) != 0 || len(late) != 1 {
			s.T.Errorf("released %v while it was the leader's turn, and %v after", early, late)
		}
	})
}

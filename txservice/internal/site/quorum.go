package site

import (
	"context"
	"sync"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Quorum says whose votes a site needs. That is a majority of the members, but for
// the survivor of two while it rebuilds the other. It is safe for concurrent use.
type Quorum struct {
	self  func() txlog.Voter
	peers *peers.Peers
	log   logrus.FieldLogger
	// lost holds the voters whose stores are known to be gone.
	lost sync.Map
}

// NewQuorum returns the quorum of the site whose incarnation self returns.
func NewQuorum(self func() txlog.Voter, p *peers.Peers, log logrus.FieldLogger) *Quorum {
	return &Quorum{self: self, peers: p, log: log}
}

// Voter returns the site's present incarnation.
func (q *Quorum) Voter() txlog.Voter { return q.self() }

// Voters returns the members whose majority the site needs.
func (q *Quorum) Voters(m txlog.Membership) txlog.Membership {
	if len(m.Members) != 2 {
		return m
	}
	for i, member := range m.Members {
		if _, lost := q.lost.Load(m.Members[1-i].Voter); lost && member.Voter == q.self() {
			return txlog.Membership{Epoch: m.Epoch, Members: []txlog.Member{member}}
		}
	}
	return m
}

// Alone reports whether the site decides for the membership by itself.
func (q *Quorum) Alone(m txlog.Membership) bool { return len(q.Voters(m).Members) < len(m.Members) }

// TryAlone lets the site decide without the other of two members, if that one's
// store is gone: it answers under another incarnation. Every majority of two
// included this site, so it has seen all that was chosen.
func (q *Quorum) TryAlone(ctx context.Context, members txlog.Membership) {
	if len(members.Members) != 2 || !members.Has(q.self()) || q.Alone(members) {
		return
	}
	for _, other := range members.Members {
		if other.Site == q.peers.Home() {
			continue
		}
		reply, err := q.peers.Call(ctx, q.peers.At(other.Site), &wire.Request{Hello: &wire.Hello{}})
		if err == nil && reply.Site.Voter.Site == other.Site && reply.Site.Voter != other.Voter {
			q.log.Warnf("deciding without site %s until it is rebuilt", other.Site)
			q.lost.Store(other.Voter, true)
		}
	}
}

package txservice

import (
	"context"
	"fmt"
	"math"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Bounds on what a service holds in memory.
const (
	// maxProposals is several WAN round trips of a busy leader, so that a site
	// that catches up finds the live stream waiting where the fetched log ends.
	maxProposals     = 1024
	maxProposalBytes = 24 << 20
	// maxBacklog bounds a group's entries that are decided and not applied.
	maxBacklog = 12 << 20
	// maxCached bounds the applied entries of all groups together, which spare
	// transactions in flight a read of the log.
	maxCached = 48 << 20
)

// learner turns what a service hears into its decided prefix. It is guarded by
// the group's lock.
type learner struct {
	// proposals holds the latest value heard for positions beyond the tip,
	// whether or not the site voted for it.
	proposals     map[txlog.Position]proposal
	proposalBytes int
	// Each value proposed at chosenBallot up to chosenThrough was chosen.
	chosenBallot  paxos.Ballot
	chosenThrough txlog.Position

	// recent ends at the tip, has no gaps, and holds all that is not applied.
	// Its elements never change, so a slice of it can be read without the lock.
	recent  []*link
	dropped int
	backlog int
}

type proposal struct {
	value txlog.Value
	// entry is value decoded, if that has been done.
	entry  *txlog.Entry
	ballot paxos.Ballot
	chosen bool
}

// after returns the proposal as the entry that follows a prefix.
func (p *proposal) after(prefix txlog.Chain) *link {
	if p.entry == nil {
		return newLink(prefix.Append(p.value))
	}
	return newLink(prefix.AppendDecoded(p.value, *p.entry))
}

// link is an entry and the prefix that ends with it.
type link struct {
	*txlog.Record
	chain txlog.Chain
}

func newLink(chain txlog.Chain, record *txlog.Record) *link { return &link{record, chain} }

// weight estimates the memory that a link takes.
func (l *link) weight() int64 { return int64(5*len(l.Value.Bytes)/2 + 768) }

func (g *group) hearProposal(req *wire.Accept, entry *txlog.Entry) {
	g.mu.Lock()
	defer g.mu.Unlock()
	ballot := req.Lead.Ballot
	if old, ok := g.proposals[req.Position]; !ok || !old.chosen && !ballot.Less(old.ballot) {
		g.remember(req.Position, proposal{value: req.Value, entry: entry, ballot: ballot})
	}
	if req.Lead.Site != "" {
		g.hearLeader(req.Lead)
		if g.chosenBallot.Less(ballot) || g.chosenBallot == ballot && req.Chosen > g.chosenThrough {
			g.chosenBallot, g.chosenThrough = ballot, req.Chosen
		}
		g.advance()
		g.wantLocked(req.Chosen)
	}
}

func (g *group) hearDecision(req *wire.Learn) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, heard := range []proposal{{value: req.Value}, g.proposals[req.Position]} {
		if len(heard.value.Bytes) > 0 && heard.value.Hash == req.Hash {
			g.remember(req.Position, proposal{value: heard.value, entry: heard.entry, chosen: true})
		}
	}
	g.advance()
	g.wantLocked(req.Position)
}

// remember keeps a proposal, at the cost of the lowest if there are too many.
func (g *group) remember(p txlog.Position, heard proposal) {
	if p <= g.tip.Position {
		return
	}
	if g.proposals == nil {
		g.proposals = map[txlog.Position]proposal{}
	}
	g.dropProposal(p)
	g.proposals[p], g.proposalBytes = heard, g.proposalBytes+len(heard.value.Bytes)
	for len(g.proposals) > maxProposals || g.proposalBytes > maxProposalBytes {
		lowest := txlog.Position(math.MaxUint64)
		for p := range g.proposals {
			lowest = min(lowest, p)
		}
		g.dropProposal(lowest)
	}
}

func (g *group) dropProposal(p txlog.Position) {
	g.proposalBytes -= len(g.proposals[p].value.Bytes)
	delete(g.proposals, p)
}

// recall returns the value with a hash, if it is in memory at that position.
func (g *group) recall(p txlog.Position, hash txlog.Hash) (txlog.Value, bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	value := g.proposals[p].value
	if links, _ := g.linksFrom(p); len(links) > 0 {
		value = links[0].Value
	}
	return value, len(value.Bytes) > 0 && value.Hash == hash
}

// advance extends the tip by the proposals that are known to be chosen.
func (g *group) advance() {
	for g.backlog < maxBacklog {
		p := g.tip.Position + 1
		next, ok := g.proposals[p]
		if !ok || !next.chosen && (next.ballot != g.chosenBallot || p > g.chosenThrough) {
			return
		}
		g.extend(next.after(g.tip))
	}
}

// extend adds the entry that follows the tip. Every decision passes here.
func (g *group) extend(l *link) {
	g.dropProposal(l.Position)
	g.recent, g.backlog = append(g.recent, l), g.backlog+len(l.Value.Bytes)
	g.svc.groups.cached.Add(l.weight())
	g.timeline.bytes += int64(len(l.Value.Bytes))
	g.setTip(l.chain)
	if l.Void {
		mark.VoidEntry.Hit()
	}
	g.svc.counters.countEntry(g.name, l.Record)
	if g.term != nil {
		g.term.decided(l)
	}
	g.applier.kick()
}

// learn takes in the value chosen at p, if that follows the tip. It waits while
// the store is too far behind.
func (g *group) learn(ctx context.Context, p txlog.Position, value txlog.Value) error {
	for {
		g.mu.Lock()
		applied, full := g.applied.Position, g.backlog >= maxBacklog
		if !full && p == g.tip.Position+1 {
			g.extend(newLink(g.tip.Append(value)))
			g.advance()
		}
		g.mu.Unlock()
		if !full {
			return nil
		}
		if err := g.awaitApplied(ctx, applied+1); err != nil {
			return err
		}
	}
}

// learnLogged is learn for another site's log, which also shows whether the two
// logs agree: the paper's (R1).
func (g *group) learnLogged(ctx context.Context, p txlog.Position, logged txlog.Logged) error {
	if tip := g.chain(); tip.Position+1 == p && txlog.Extend(tip.Digest, logged.Value.Hash) != logged.Digest {
		err := fmt.Errorf("another site's log of group %q differs from this one's at or before position %d", string(g.name), p)
		g.svc.complain(g.logger().WithError(err), "the sites' logs differ; run \"paxoscp verify\"")
		return err
	}
	return g.learn(ctx, p, logged.Value)
}

// jump moves to a prefix that is in the store without this service having
// applied it: a snapshot, or another service's work. It needs g.mu.
func (g *group) jump(to txlog.Chain) {
	if to.Position <= g.applied.Position {
		return
	}
	g.space = g.svc.newSpace()
	if to.Position > g.tip.Position {
		for _, l := range g.recent {
			g.svc.groups.cached.Add(-l.weight())
		}
		for p := range g.proposals {
			if p <= to.Position {
				g.dropProposal(p)
			}
		}
		g.recent, g.backlog, g.applied = nil, 0, to
		g.endTerm()
		g.setTip(to)
	}
	g.setApplied(to)
}

// linksFrom returns the entries from p to the tip, and false if the first of
// them is no longer in memory. It needs g.mu.
func (g *group) linksFrom(p txlog.Position) ([]*link, bool) {
	if p > g.tip.Position {
		return nil, true
	}
	if count := g.tip.Position - p + 1; count <= txlog.Position(len(g.recent)) {
		return g.recent[len(g.recent)-int(count):], true
	}
	return nil, false
}

// forget drops applied entries, the oldest first, until all groups together
// hold no more than limit. It needs g.mu.
func (g *group) forget(limit int64) {
	for len(g.recent) > 0 && g.recent[0].Position <= g.applied.Position && g.svc.groups.cached.Load() > limit {
		g.svc.groups.cached.Add(-g.recent[0].weight())
		g.recent = g.recent[1:]
		// The array keeps dropped entries alive until it is replaced.
		if g.dropped++; g.dropped > len(g.recent)/8 {
			g.recent, g.dropped = append([]*link(nil), g.recent...), 0
		}
	}
}

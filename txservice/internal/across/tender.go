package across

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/ledger"
	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

// maxClaimTimeouts caps a claim's patience, and so what a dead owner can cost.
const maxClaimTimeouts = 30

// Replica is the service's replica of the group.
type Replica interface {
	Tip() txlog.Chain
	Status() driver.Status
	Lead() paxos.Lead
}

// Book is the group's ledger at the tip.
type Book interface {
	Look(context.Context, func(*ledger.Ledger, txlog.Position)) error
}

// Releaser drops claims and proofs from the group's ledger.
type Releaser interface {
	Release(context.Context, []txlog.ID) error
}

// Tender empties one group's ledger of what nobody else will: it finishes parts that stay
// open, drops claims that have lapsed, and releases proofs that no group needs. The leader
// goes first, and every other member a timeout after the last.
type Tender struct {
	Finisher *Finisher
	Peers    *peers.Peers
	Group    txlog.Group
	Replica  Replica
	Book     Book
	Releaser Releaser

	worker work.Worker
	// seen holds when the rows of each position were first seen. Only the worker uses it.
	seen map[txlog.Position]time.Time
	// tending is set while the last tick found rows.
	tending atomic.Bool
}

// Tick starts the work that is due, and waits for none.
func (t *Tender) Tick() {
	filled := t.Replica.Status().Ledger.Filled() > 0
	// One more run frees what the worker remembers.
	if wasFilled := t.tending.Swap(filled); filled || wasFilled {
		t.worker.Kick(t.Finisher.Scope, t.tend)
	}
}

// Working reports whether the tender has a goroutine.
func (t *Tender) Working() bool { return t.worker.Working() }

func (t *Tender) tend() {
	scope := t.Finisher.Scope
	if err := t.tendOnce(scope.LongDeadline()); err != nil {
		scope.GroupLogger(t.Group).WithError(err).Debug("cannot tidy the ledger yet")
	}
}

func (t *Tender) tendOnce(ctx context.Context) error {
	var rows []*ledger.Row
	if err := t.Book.Look(ctx, func(l *ledger.Ledger, _ txlog.Position) { rows = l.Rows() }); err != nil {
		return err
	}
	now := time.Now()
	t.note(rows, now)
	members, timeout := t.Replica.Tip().Members, t.Peers.Timeout()
	if _, member := members.Find(t.Peers.Home()); !member {
		return nil
	}
	turn := time.Duration(t.Peers.Rank(members, t.Replica.Lead())) * timeout
	// A sender needs two round trips, and a new group a few more.
	overdue := timeout/2 + 4*t.Peers.Farthest(members.Sites())
	var lapsed []txlog.ID
	var proofs []*ledger.Row
	for _, row := range rows {
		switch age := now.Sub(t.seen[row.Position]) - turn; {
		case age < 0:
		case row.IsProof():
			proofs = append(proofs, row)
		case row.IsPart() && age > overdue:
			t.Finisher.Start(t.Group, row)
		case !row.IsPart() && age.Milliseconds() > min(row.Tx.Claim.Patience, (maxClaimTimeouts*timeout).Milliseconds()):
			mark.ClaimExpiry.Hit()
			lapsed = append(lapsed, row.ID())
		}
	}
	spent, err := t.spentProofs(ctx, proofs)
	if release := append(lapsed, spent...); len(release) > 0 {
		err = errors.Join(err, t.Releaser.Release(t.Finisher.Scope.LongDeadline(), release))
	}
	return err
}

func (t *Tender) note(rows []*ledger.Row, now time.Time) {
	old := t.seen
	t.seen = nil
	if len(rows) > 0 {
		t.seen = make(map[txlog.Position]time.Time, len(old))
	}
	for _, row := range rows {
		t.seen[row.Position] = cmp.Or(old[row.Position], now)
	}
}

// spentProofs returns those whose transaction is resolved in all its other groups. Each of
// those is asked from its yes on: before that, it has no open part either.
func (t *Tender) spentProofs(ctx context.Context, proofs []*ledger.Row) (spent []txlog.ID, err error) {
	yeses := map[txlog.Group]txlog.Position{}
	for _, row := range proofs {
		for _, share := range row.Tx.Resolve.Proof {
			yeses[share.Group] = max(yeses[share.Group], share.Yes)
		}
	}
	delete(yeses, t.Group)
	answered, open, err := t.openParts(ctx, yeses)
	unknown := func(s txlog.Share) bool { return s.Group != t.Group && !answered[s.Group] }
	for _, row := range proofs {
		if !open[row.ID().Nonce] && !slices.ContainsFunc(row.Tx.Resolve.Proof, unknown) {
			spent = append(spent, row.ID())
		}
	}
	return spent, err
}

// openParts asks groups for their open parts, each from a position on.
func (t *Tender) openParts(ctx context.Context, from map[txlog.Group]txlog.Position) (answered map[txlog.Group]bool, open map[txlog.Nonce]bool, err error) {
	answered, open = map[txlog.Group]bool{}, map[txlog.Nonce]bool{}
	groups := slices.Collect(maps.Keys(from))
	answers := t.Finisher.askAll(ctx, len(groups), func(i int) *wire.Request {
		return &wire.Request{Group: groups[i], Locks: &wire.Locks{Min: from[groups[i]]}}
	})
	for range groups {
		a := next(ctx, answers)
		if a.err != nil {
			err = a.err
			continue
		}
		answered[groups[a.share]] = true
		for _, id := range a.reply.Open {
			open[id.Nonce] = true
		}
	}
	return answered, open, err
}

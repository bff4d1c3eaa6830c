package txclient

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

const (
	// maxClaimBytes is the size beyond which a claim is on the whole group.
	maxClaimBytes = txlog.MaxTx / 16
	// maxPatience keeps the doubling in range. Services allow less.
	maxPatience = time.Hour
)

// turn keeps a transaction from starving. It holds the age that lasts through all reruns,
// and claims what those have touched, so that younger transactions wait. Nothing here is
// needed for safety, so whatever fails is left out. It is not safe for concurrent use.
type turn struct {
	client *Client
	start  time.Time
	age    txlog.Age

	losses int
	// first is the first lost attempt until there is a second, and read what they have read.
	first []*Tx
	read  map[txlog.Group]repeats
	// patience is what the transaction needs to run once.
	patience time.Duration
	// wanted holds the claim for each group, and claimed the groups that may have one logged.
	wanted  map[txlog.Group]*txlog.Claim
	claimed map[txlog.Group]bool
}

func newTurn(c *Client) *turn { return &turn{client: c, start: time.Now()} }

// ageNow draws the age when it is first needed, which for most transactions is never.
func (t *turn) ageNow() txlog.Age {
	if t.age.Owner == 0 {
		start := t.client.peers.WallClock().Add(-time.Since(t.start))
		t.age = txlog.Age{Start: start.UnixMicro(), Owner: txlog.NewOwner(rand.Uint64())}
	}
	return t.age
}

// ageIn returns the age that a transaction in one group needs: none, unless it has a claim
// there. t may be nil.
func (t *turn) ageIn(group txlog.Group) txlog.Age {
	if t == nil || !t.claimed[group] {
		return txlog.Age{}
	}
	return t.age
}

// hasClaims reports whether others may be waiting for the transaction. t may be nil.
func (t *turn) hasClaims() bool { return t != nil && len(t.claimed) > 0 }

// lose records an attempt that ended in a conflict, and reports whether the next should claim.
// That takes two, and a fifth of a timeout: a claim costs a round trip, and holds others up.
func (t *turn) lose(took time.Duration, attempt []*Tx) bool {
	t.losses++
	if t.losses == 1 {
		// Most lose only once, so their reads are not looked at yet.
		t.first = attempt
		return false
	}
	if t.losses == 2 {
		t.noteReads(t.first)
		t.first = nil
	}
	settled := t.noteReads(attempt)
	if time.Since(t.start) < t.client.peers.Timeout()/5 {
		return false
	}
	if len(t.claimed) > 0 {
		t.patience = min(2*t.patience, maxPatience)
	}
	t.patience = max(t.patience, 2*took)
	for _, tx := range attempt {
		switch r, writes := t.read[tx.group], tx.logWrites(); {
		case settled:
			t.want(tx.group, r.last, writes)
		case !r.thrice.Empty():
			t.want(tx.group, r.thrice, slices.DeleteFunc(writes, func(w txlog.Write) bool { return !r.thrice.Overlaps(&w) }))
		}
	}
	return len(t.wanted) > 0
}

// noteReads takes in a lost attempt, and reports whether it read nothing new in any group.
func (t *turn) noteReads(attempt []*Tx) (settled bool) {
	before := t.read
	t.read, settled = make(map[txlog.Group]repeats, len(attempt)), true
	for _, tx := range attempt {
		t.read[tx.group] = before[tx.group].after(withRead(tx.reads, nil))
		settled = settled && t.read[tx.group].settled()
	}
	return settled
}

// want adds to the claim in a group. Its reads only grow, since an attempt may have been
// cut short.
func (t *turn) want(group txlog.Group, reads txlog.ReadSet, writes []txlog.Write) {
	if old := t.wanted[group]; old != nil {
		reads = txlog.ReadSet{Cells: slices.Concat(old.Reads.Cells, reads.Cells), Ranges: slices.Concat(old.Reads.Ranges, reads.Ranges)}
		if len(writes) == 0 {
			writes = old.Writes
		}
	}
	if t.wanted == nil {
		t.wanted = map[txlog.Group]*txlog.Claim{}
	}
	t.wanted[group] = txlog.NewClaim(withRead(reads, nil), writes)
}

// take logs the claims, and waits until no lock and no older claim is in their way. It
// reports whether it got that far.
func (t *turn) take(ctx context.Context) bool {
	if len(t.wanted) == 0 || !t.client.mayClaim(ctx) {
		return false
	}
	if t.claimed == nil {
		t.claimed = map[txlog.Group]bool{}
	}
	for {
		var asking sync.WaitGroup
		var waiting, failed atomic.Bool
		// All are sent again while any waits, or the others would lapse.
		for group := range t.wanted {
			t.claimed[group] = true
			req := t.request(group, t.claimIn(group))
			asking.Go(func() {
				switch reply, err := t.client.router.Do(ctx, req); {
				case err != nil:
					failed.Store(true)
				case reply.Waiting:
					waiting.Store(true)
				default:
					t.client.noteSeen(group, reply.Chain.Position)
				}
			})
		}
		asking.Wait()
		if failed.Load() || !waiting.Load() {
			return !failed.Load()
		}
	}
}

func (t *turn) claimIn(group txlog.Group) *txlog.Claim {
	claim := t.wanted[group].Within(maxClaimBytes)
	claim.Patience = (t.client.peers.Timeout() + t.patience).Milliseconds()
	return &claim
}

func (t *turn) request(group txlog.Group, on *txlog.Claim) *wire.Request {
	return &wire.Request{Group: group, Claim: &wire.Claim{Age: t.ageNow(), On: on, Leaderless: t.client.protocol.leaderless()}}
}

// served records that a commit has ended the claim in its group. t may be nil.
func (t *turn) served(group txlog.Group) {
	if t != nil {
		delete(t.claimed, group)
	}
}

// release ends the claims that are left, in the background. t may be nil.
func (t *turn) release() {
	if t == nil {
		return
	}
	c := t.client
	for group := range t.claimed {
		req := t.request(group, nil)
		c.releasing.Add(1)
		go func() {
			defer c.releasing.Done()
			ctx, cancel := context.WithTimeout(c.life, c.peers.Timeout())
			defer cancel()
			_, _ = c.router.Do(ctx, req) // otherwise the claim lapses
		}()
	}
	t.claimed = nil
}

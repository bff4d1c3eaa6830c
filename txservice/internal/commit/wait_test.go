package commit

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/ledger"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

// blocked is a leader at which one transaction meets an obstacle that never goes.
type blocked struct {
	*rig
	tx     *txlog.Tx
	firm   bool
	ledger ledger.Ledger
	claims int
	// beforeClaim runs while a claim is on its way to the log.
	beforeClaim func()
}

func block(r *rig, firm bool) *blocked {
	b := &blocked{rig: r, tx: r.increment("x"), firm: firm, beforeClaim: func() {}}
	r.Replica, r.Locks = b, b
	return b
}

func (b *blocked) Submit(_ context.Context, v *txlog.Validator, _ *wire.Commit, _ *replica.Loaded) (driver.Step, error) {
	if v.Tx.ID == b.tx.ID {
		return driver.Step{Obstacle: ledger.Obstacle{Await: &ledger.Row{}, Firm: b.firm}}, nil
	}
	if v.Tx.Claim != nil {
		b.claims++
		b.beforeClaim()
	}
	logged := b.ledger.Admit(v.Tx, nil).Tx
	b.ledger.Take(logged, b.tip.Position+1)
	b.decide(logged)
	return driver.Step{}, nil
}

func (b *blocked) Look(_ context.Context, see func(*ledger.Ledger, txlog.Position)) error {
	see(&b.ledger, b.tip.Position)
	return nil
}

func (b *blocked) AwaitGoneUntil(_ context.Context, _ *ledger.Row, deadline time.Time) (bool, error) {
	time.Sleep(time.Until(deadline))
	return false, nil
}

func TestServiceClaimsOnlyBehindMoreThanServicesClaims(t *testing.T) {
	for firm, want := range map[bool]int{true: 1, false: 0} {
		withRig(t, func(r *rig) {
			b := block(r, firm)
			if _, err := r.commit(b.tx); !errors.Is(err, ErrHeldUp) || b.claims != want {
				r.T.Errorf("firm is %v: %d claims, want %d; error: %v", firm, b.claims, want, err)
			}
		})
	}
}

func TestClaimThatFollowsItsCommitIsReleased(t *testing.T) {
	withRig(t, func(r *rig) {
		b := block(r, true)
		b.beforeClaim = func() { r.decide(b.tx) }
		r.expect(txlog.Committed, 1)(r.commit(b.tx))
		if synctest.Wait(); b.claims != 1 || b.ledger.Len() != 0 {
			r.T.Errorf("%d of %d claims are left", b.ledger.Len(), b.claims)
		}
	})
}

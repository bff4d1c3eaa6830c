package level

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// markTimeouts is how long a raise waits for the services to mark their stores.
const markTimeouts = 3

// Raise brings the cluster to a level, or leaves it as it was. It joins an upgrade
// that is under way.
func (k *Keeper) Raise(ctx context.Context, to wire.Level) error {
	ctx, cancel := context.WithTimeout(ctx, abandonTimeouts*k.Timeout)
	defer cancel()
	if err := k.System.Confirm(ctx); err != nil {
		return err
	}
	for ctx.Err() == nil {
		if done, err := k.step(ctx, to); done || err != nil {
			return err
		}
	}
	return ctx.Err()
}

// step commits the next record on the way to a level, or finds it reached. The
// services are asked inside the transaction, so their answers count only if the
// sites and the record are still the same at the commit.
func (k *Keeper) step(ctx context.Context, to wire.Level) (done bool, err error) {
	tx := k.System.Begin()
	record, err := k.read(ctx, tx)
	if err != nil {
		return false, err
	}
	if record.Reached() >= to {
		return true, k.follow(ctx, record)
	}
	sites, err := tx.Sites(ctx)
	if err != nil {
		return false, err
	}
	if record.Next < to {
		if err := refusal(sites, k.survey(ctx, sites.Members), to); err != nil {
			return false, err
		}
		return false, tx.PutLevel(ctx, wire.LevelRecord{Level: record.Level, Next: to, Serial: record.Serial + 1}, sites)
	}
	if err := k.awaitMarks(ctx, sites, record); err != nil {
		if failure := k.withdraw(ctx, record); failure != nil {
			k.Log.WithError(failure).Warn("cannot withdraw the upgrade yet")
		}
		return false, err
	}
	return false, tx.PutLevel(ctx, wire.LevelRecord{Level: record.Next, Serial: record.Serial + 1}, sites)
}

// awaitMarks returns once every service has seen the record in its store, or a
// later one, which will abort the caller's transaction.
func (k *Keeper) awaitMarks(ctx context.Context, sites wire.Sites, record wire.LevelRecord) error {
	pause := peers.Backoff{Bound: 20 * time.Millisecond, Max: k.Timeout / 8}
	for start := time.Now(); ; {
		reports := k.survey(ctx, sites.Members)
		if err := refusal(sites, reports, record.Next); err != nil {
			return err
		}
		var late []string
		for _, r := range reports {
			if record.After(r.site.Level) {
				late = append(late, fmt.Sprintf("%v has not marked its store in time", r))
			}
		}
		if len(late) == 0 {
			return nil
		}
		if time.Since(start) > markTimeouts*k.Timeout {
			return refuse(late)
		}
		if err := pause.Wait(ctx); err != nil {
			return err
		}
	}
}

// withdraw ends an upgrade, unless the record has changed meanwhile.
func (k *Keeper) withdraw(ctx context.Context, underWay wire.LevelRecord) error {
	for ctx.Err() == nil {
		tx := k.System.Begin()
		record, err := k.read(ctx, tx)
		if err != nil || record.Serial != underWay.Serial {
			return err
		}
		sites, err := tx.Sites(ctx)
		if err != nil {
			return err
		}
		if err := tx.PutLevel(ctx, wire.LevelRecord{Level: record.Level, Serial: record.Serial + 1}, sites); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// refusal names all that keeps the cluster from a level, and is nil if nothing does.
func refusal(sites wire.Sites, reports []report, to wire.Level) error {
	var causes []string
	if sites.Changing {
		// Some groups may still be with sites that are not asked here.
		causes = append(causes, `a change of sites is not finished: wait for its "paxoscp site" command, or run that again`)
	}
	for _, r := range reports {
		if err := r.check(to); err != nil {
			causes = append(causes, err.Error())
		}
	}
	return refuse(causes)
}

func refuse(causes []string) error {
	if len(causes) == 0 {
		return nil
	}
	return wire.Errorf(wire.Invalid, "%s", strings.Join(causes, "; "))
}

// Admit returns nil if the transaction may replace the members now by next: each
// site that joins has its store marked for the cluster's level. It reads the level,
// so the transaction conflicts with a raise.
func (k *Keeper) Admit(ctx context.Context, tx Tx, now, next txlog.Membership) error {
	record, err := k.read(ctx, tx)
	if err != nil || record.Reached() == wire.FirstLevel {
		return err
	}
	for _, member := range next.Members {
		if now.Has(member.Voter) {
			continue
		}
		if err := k.vouchFor(ctx, member, record.Reached()); err != nil {
			return fmt.Errorf("the cluster is at level %d: %w", record.Reached(), err)
		}
	}
	return nil
}

// vouchFor needs one of a site's services to show the mark, which stops any others
// that are too old.
func (k *Keeper) vouchFor(ctx context.Context, member txlog.Member, level wire.Level) error {
	var causes []error
	for r := range k.ask(ctx, member) {
		err := r.check(level)
		if err == nil && r.site.Level.Reached() < level {
			err = fmt.Errorf("%v has not heard of that yet", r)
		}
		if err == nil {
			return nil
		}
		causes = append(causes, err)
	}
	return errors.Join(causes...)
}

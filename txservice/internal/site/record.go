package site

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/damage"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
	"github.com/paxoscp/paxoscp/txservice/store"
)

const identityKey store.RecordKey = "site"

// identityRecord keeps a service's view of the identity in step with the store.
type identityRecord struct {
	store    store.Store
	alarm    *damage.Alarm
	supports wire.Level
	// stop ends a service that is too old for its store.
	stop    func(error)
	current atomic.Pointer[Identity]
	// turn is held for each load and swap of an update.
	turn work.Semaphore
}

// openIdentity reads a site's identity, or gives an empty store one.
func openIdentity(ctx context.Context, o Options) (*identityRecord, error) {
	clusterID, site := o.Config().ID, o.Self.Site
	r := &identityRecord{store: o.Store, alarm: o.Alarm, supports: o.Supports, stop: o.Scope.Stop, turn: make(work.Semaphore, 1)}
	for {
		id, err := r.load(ctx, 0)
		switch {
		case err != nil:
			return nil, err
		case id.revision == 0:
			id = &Identity{Format: wire.FirstLevel, Cluster: clusterID, Voter: txlog.Voter{Site: site, Incarnation: newIncarnation()}}
			if err := r.create(ctx, id); err != nil {
				return nil, err
			}
			continue
		case id.Cluster != clusterID:
			return nil, fmt.Errorf("%w: the store belongs to cluster %q, not %q: use that cluster's file, or another store",
				cluster.ErrInvalid, id.Cluster, clusterID)
		case id.Voter.Site != site:
			return nil, fmt.Errorf("%w: the store belongs to site %q, not %q: serve that site, or use another store",
				cluster.ErrInvalid, id.Voter.Site, site)
		case id.Damage != "":
			return nil, damage.Errorf("%s", id.Damage)
		}
		r.current.Store(id)
		return r, nil
	}
}

// load reads an identity that is known to have reached a revision. It stops a
// service that is too old for it: a newer one of the site may mark it at any time.
func (r *identityRecord) load(ctx context.Context, known store.Revision) (*Identity, error) {
	record, err := r.alarm.LoadSince(ctx, r.store, identityKey, known)
	if err != nil {
		return nil, fmt.Errorf("reading the store's identity: %w", err)
	}
	id := &Identity{revision: record.Revision}
	err = id.decode(record.Head)
	// A later format is named as such, even if the rest does not decode.
	if id.Format > r.supports {
		err := fmt.Errorf("the store has format %d and this release reads format %d: use a newer paxoscp", id.Format, r.supports)
		r.stop(err)
		return nil, err
	}
	if err != nil || id.revision > 0 && id.Format == 0 {
		return nil, damage.Errorf("its identity cannot be decoded")
	}
	return id, nil
}

// swap stores an identity in place of the revision that it was read at.
func (r *identityRecord) swap(ctx context.Context, id *Identity) (bool, error) {
	return r.store.Swap(ctx, identityKey, id.revision, store.Change{Head: id.encode()})
}

// create gives an empty store its identity, unless another service is first.
func (r *identityRecord) create(ctx context.Context, id *Identity) error {
	used, err := damage.HasSystemRows(ctx, r.store, store.Window{At: store.Position(txlog.MaxPosition)})
	if err != nil {
		return err
	}
	if used {
		if other, err := r.load(ctx, 0); err != nil || other.revision > 0 {
			return err
		}
		return damage.Errorf("it has data, but its records are gone")
	}
	if _, err := r.swap(ctx, id); err != nil {
		return fmt.Errorf("writing the store's identity: %w", err)
	}
	return nil
}

// condemn marks the store as damaged, unless it is already another. The new
// incarnation stops the site's other services, and keeps a release that does not
// know the mark from voting.
func (r *identityRecord) condemn(ctx context.Context, cause error) error {
	for {
		id, err := r.load(ctx, 0)
		if err != nil || id.Voter != r.current.Load().Voter {
			return err
		}
		id.Voter.Incarnation = newIncarnation()
		id.Damage = strings.TrimPrefix(cause.Error(), store.ErrDamaged.Error()+": ")
		if swapped, err := r.swap(ctx, id); swapped || err != nil {
			return err
		}
	}
}

// update reads the identity again and stores what change makes of it, if change
// returns true. It stops a service whose store is no longer the one it knew.
func (r *identityRecord) update(ctx context.Context, change func(*Identity) bool) error {
	return r.turn.Do(ctx, func() error { return r.updateInTurn(ctx, change) })
}

func (r *identityRecord) updateInTurn(ctx context.Context, change func(*Identity) bool) error {
	for {
		known := r.current.Load()
		id, err := r.load(ctx, known.revision)
		switch {
		case err != nil:
			return err
		case id.Damage != "":
			return r.alarm.Raise(damage.Errorf("%s", id.Damage))
		case id.Voter != known.Voter:
			return r.alarm.Raise(damage.ErrReplaced)
		}
		r.current.Store(id)
		next := *id
		if !change(&next) {
			return nil
		}
		swapped, err := r.swap(ctx, &next)
		if err != nil {
			return err
		}
		if swapped {
			next.revision++
			r.current.Store(&next)
			return nil
		}
	}
}

// verify checks that the store is still the one that the service started on.
func (r *identityRecord) verify(ctx context.Context) error {
	known := r.current.Load()
	id, err := r.load(ctx, known.revision)
	if err != nil || id.Voter == known.Voter {
		return err
	}
	// Unless the service has just changed it itself.
	return r.update(ctx, func(*Identity) bool { return false })
}

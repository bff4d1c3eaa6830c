package txservice

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// format is the version of what a service keeps in records and in the log.
const format = 1

const identityKey store.RecordKey = "site"

// identity is a store's record of whose it is.
type identity struct {
	revision store.Revision

	Format  uint32
	Cluster string
	Voter   txlog.Voter
	// Roster is the one first membership that this store endorses, or once
	// Formed the one that the cluster began with.
	Roster txlog.Membership
	Formed bool
	// Age rises as the site votes, and Seen holds the highest of each peer.
	Age  uint64
	Seen []wire.Age
	// Damage, if not empty, is why the store must not be used again.
	Damage string
}

func (id *identity) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &id.Format)
	codec.Bytes(c, 2, &id.Cluster)
	codec.Struct(c, 3, &id.Voter)
	codec.Struct(c, 4, &id.Roster)
	codec.Bool(c, 5, &id.Formed)
	codec.Uint(c, 6, &id.Age)
	codec.List(c, 7, &id.Seen)
	codec.Bytes(c, 8, &id.Damage)
}

func newIncarnation() txlog.Incarnation { return txlog.Incarnation(rand.Uint64() | 1) }

// identityRecord keeps a service's view of the identity in step with the store.
type identityRecord struct {
	svc     *Service
	current atomic.Pointer[identity]
	// turn is held for each load and swap. It is not a mutex, so that a waiter
	// can give up.
	turn turns
}

// loadIdentity reads an identity that is known to have reached a revision.
func (s *Service) loadIdentity(ctx context.Context, known store.Revision) (*identity, error) {
	record, err := s.loadSince(ctx, identityKey, known)
	if err != nil {
		return nil, fmt.Errorf("reading the store's identity: %w", err)
	}
	id := &identity{revision: record.Revision}
	// A later format is named as such, even if the rest does not decode.
	if err := codec.Unmarshal(record.Head, id); err != nil && id.Format <= format {
		return nil, damagef("its identity cannot be decoded")
	}
	return id, nil
}

// open reads the identity, or gives an empty store one.
func (r *identityRecord) open(ctx context.Context, s *Service) error {
	r.svc, r.turn = s, make(turns, 1)
	clusterID := s.config.Load().ID
	for {
		id, err := s.loadIdentity(ctx, 0)
		switch {
		case err != nil:
			return err
		case id.revision == 0:
			id = &identity{Format: format, Cluster: clusterID, Voter: txlog.Voter{Site: s.self.Site, Incarnation: newIncarnation()}}
			if err := s.createIdentity(ctx, id); err != nil {
				return err
			}
			continue
		case id.Format != format:
			return fmt.Errorf("the store has format %d and this release reads format %d: use a newer paxoscp", id.Format, format)
		case id.Cluster != clusterID:
			return fmt.Errorf("%w: the store belongs to cluster %q, not %q: use that cluster's file, or another store",
				cluster.ErrInvalid, id.Cluster, clusterID)
		case id.Voter.Site != s.self.Site:
			return fmt.Errorf("%w: the store belongs to site %q, not %q: serve that site, or use another store",
				cluster.ErrInvalid, id.Voter.Site, s.self.Site)
		case id.Damage != "":
			return damagef("%s", id.Damage)
		}
		r.current.Store(id)
		return nil
	}
}

// createIdentity gives an empty store its identity, unless another service is first.
func (s *Service) createIdentity(ctx context.Context, id *identity) error {
	used, err := hasRows(ctx, s.store, store.Window{At: lastPosition})
	if err != nil {
		return err
	}
	if used {
		if other, err := s.loadIdentity(ctx, 0); err != nil || other.revision > 0 {
			return err
		}
		return damagef("it has data, but its records are gone")
	}
	if _, err := s.store.Swap(ctx, identityKey, 0, store.Change{Head: codec.Marshal(id)}); err != nil {
		return fmt.Errorf("writing the store's identity: %w", err)
	}
	return nil
}

// condemn marks the store as damaged, unless it is already another. The new
// incarnation stops the site's other services, and keeps a release that does not
// know the mark from voting.
func (r *identityRecord) condemn(ctx context.Context, damage error) error {
	for {
		id, err := r.svc.loadIdentity(ctx, 0)
		if err != nil || id.Voter != r.current.Load().Voter {
			return err
		}
		id.Voter.Incarnation = newIncarnation()
		id.Damage = strings.TrimPrefix(damage.Error(), store.ErrDamaged.Error()+": ")
		if swapped, err := r.svc.store.Swap(ctx, identityKey, id.revision, store.Change{Head: codec.Marshal(id)}); swapped || err != nil {
			return err
		}
	}
}

// update reads the identity again and stores what change makes of it, if change
// returns true. It halts a service whose store is no longer the one it knew.
func (r *identityRecord) update(ctx context.Context, change func(*identity) bool) error {
	return r.turn.take(ctx, func() error { return r.updateInTurn(ctx, change) })
}

func (r *identityRecord) updateInTurn(ctx context.Context, change func(*identity) bool) error {
	for {
		known := r.current.Load()
		id, err := r.svc.loadIdentity(ctx, known.revision)
		if err != nil {
			return err
		}
		if id.Damage != "" {
			return r.svc.halt(damagef("%s", id.Damage))
		}
		if id.Voter != known.Voter {
			return r.svc.halt(errStoreReplaced)
		}
		r.current.Store(id)
		next := *id
		if !change(&next) {
			return nil
		}
		swapped, err := r.svc.store.Swap(ctx, identityKey, id.revision, store.Change{Head: codec.Marshal(&next)})
		if err != nil {
			return err
		}
		if next.revision++; swapped {
			r.current.Store(&next)
			return nil
		}
	}
}

// verify checks that the store is still the one that the service started on.
func (r *identityRecord) verify(ctx context.Context) error {
	known := r.current.Load()
	id, err := r.svc.loadIdentity(ctx, known.revision)
	if err != nil || id.Voter == known.Voter {
		return err
	}
	// Unless the service has just changed it itself.
	return r.update(ctx, func(*identity) bool { return false })
}

package level

import (
	"context"
	"fmt"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// abandonTimeouts is how long an upgrade may be under way before any service
// withdraws it, in case the one that ran it has died.
const abandonTimeouts = 10

// Store is the site's durable copy of the record.
type Store interface {
	LevelRecord() wire.LevelRecord
	// Mark replaces the copy, if the record is [wire.LevelRecord.After] it.
	Mark(context.Context, wire.LevelRecord) error
}

// System is the system group.
type System interface {
	// Tip returns the last position that is known here.
	Tip() txlog.Position
	// Confirm returns once the service knows every commit that ended before the call.
	Confirm(context.Context) error
	// Begin starts a transaction at the newest position known here.
	Begin() Tx
}

// Tx is a transaction in the system group.
type Tx interface {
	Level(context.Context) (wire.LevelRecord, error)
	Sites(context.Context) (wire.Sites, error)
	// PutLevel commits the transaction with both records. It returns nil after an
	// abort too: the caller looks again.
	PutLevel(context.Context, wire.LevelRecord, wire.Sites) error
}

// Peers reaches the cluster's services, this one included.
type Peers interface {
	Services(site string) []peers.Service
	Call(context.Context, peers.Service, *wire.Request) (*wire.Reply, error)
}

// Keeper is a service's part in the cluster's level. Its fields are set before it is used.
type Keeper struct {
	// Supports is the service's newest level.
	Supports wire.Level
	Store    Store
	System   System
	Peers    Peers
	Timeout  time.Duration
	Log      logrus.FieldLogger
	// Warn logs a constant message, but not each time.
	Warn func(logrus.FieldLogger, string)
	// Stop ends a service that is too old for the cluster.
	Stop func(error)

	// Only Reconcile uses the rest: the record, the position that it was read at, and
	// when it was first seen.
	record wire.LevelRecord
	readAt txlog.Position
	since  time.Time
}

// Require returns nil if the cluster has reached the level that a feature needs,
// and otherwise an error for the client that used it. It asks other sites only
// before it refuses, since the level may just have been raised.
func (k *Keeper) Require(ctx context.Context, needs wire.Level, feature string) error {
	if k.Store.LevelRecord().Reached() >= needs {
		return nil
	}
	if err := k.System.Confirm(ctx); err != nil {
		return err
	}
	record, err := k.read(ctx, k.System.Begin())
	if err != nil || record.Reached() >= needs {
		return err
	}
	return wire.Errorf(wire.Invalid, `%s needs level %d, and the cluster is at level %d: run "paxoscp upgrade"`, feature, needs, record.Reached())
}

// Reconcile keeps the store's mark in step with the system group, and withdraws an
// upgrade that was abandoned. One goroutine calls it now and then. While the system
// group is idle and no upgrade is under way, it neither reads nor sends.
func (k *Keeper) Reconcile(ctx context.Context) error {
	if tip := k.System.Tip(); tip != k.readAt {
		record, err := k.read(ctx, k.System.Begin())
		if err != nil {
			return err
		}
		if record != k.record {
			k.record, k.since = record, time.Now()
		}
		k.readAt = tip
	}
	if err := k.follow(ctx, k.record); err != nil {
		return err
	}
	if k.record.Next != 0 && time.Since(k.since) > abandonTimeouts*k.Timeout {
		return k.withdraw(ctx, k.record)
	}
	return nil
}

// read returns the record in a transaction. A new cluster has its level before it
// has a log, so the store may know more.
func (k *Keeper) read(ctx context.Context, tx Tx) (wire.LevelRecord, error) {
	record, err := tx.Level(ctx)
	record.Level = max(record.Level, k.Store.LevelRecord().Level)
	return record, err
}

// follow marks the store as a committed record asks.
func (k *Keeper) follow(ctx context.Context, record wire.LevelRecord) error {
	if err := CheckCluster(record, k.Supports); err != nil {
		k.Stop(err)
		return err
	}
	if record.Next > k.Supports {
		// That mark would lock this service out. The upgrade fails for want of it.
		record = wire.LevelRecord{Level: record.Level}
	}
	before := k.Store.LevelRecord()
	if !record.After(before) {
		return nil
	}
	if err := k.Store.Mark(ctx, record); err != nil {
		return fmt.Errorf("marking the store for level %d: %w", record.Needs(), err)
	}
	switch {
	case record.Reached() > before.Reached():
		k.Log.Infof("the cluster is at level %d", record.Reached())
	case record.Next != 0:
		k.Log.Infof("an upgrade to level %d is under way", record.Next)
	case before.Next != 0:
		k.Log.Infof("the upgrade was withdrawn, and the cluster stays at level %d", record.Reached())
	}
	return nil
}

// CheckCluster refuses a cluster that has passed a service's newest level.
func CheckCluster(record wire.LevelRecord, supports wire.Level) error {
	if record.Reached() > supports {
		return fmt.Errorf("the cluster is at level %d and this release supports level %d: use a newer paxoscp", record.Reached(), supports)
	}
	return nil
}

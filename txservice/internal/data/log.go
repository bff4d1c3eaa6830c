package data

import (
	"context"
	"errors"
	"fmt"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// LogPageBytes bounds one read of the log.
const LogPageBytes = 1 << 20

// Memory is the end of the decided log, which the service has in memory.
type Memory interface {
	Status() driver.Status
	TailFrom(txlog.Position) driver.Tail
}

// Log reads the decided log, from memory where it can and otherwise from the store.
type Log struct {
	Stored *Stored
	Memory Memory
}

// Recent returns entries from p on, if they are in memory: the first, and more
// while they fit maxBytes.
func (l *Log) Recent(p txlog.Position, maxBytes int) []txlog.Logged {
	var entries []txlog.Logged
	for _, e := range l.Memory.TailFrom(p).Entries {
		maxBytes -= len(e.Value.Bytes) + 64
		if maxBytes < 0 && len(entries) > 0 {
			break
		}
		entries = append(entries, e.Logged)
	}
	return entries
}

// Entries returns decided entries from p on: at least one, unless p is beyond
// the tip.
func (l *Log) Entries(ctx context.Context, p txlog.Position, maxBytes int) ([]txlog.Logged, error) {
	if p > l.Memory.Status().Decided {
		return nil, nil
	}
	if entries := l.Recent(p, maxBytes); len(entries) > 0 {
		return entries, nil
	}
	var entries []txlog.Logged
	err := l.Stored.lookTwice(ctx, func(b *Bounds) (err error) {
		entries, err = l.Stored.entries(ctx, p, l.Memory.Status().Applied, maxBytes)
		if errors.Is(err, store.ErrDamaged) && p <= b.Collected {
			return TooOld(p-1, l.Memory.Status().Horizon)
		}
		return err
	})
	return entries, err
}

// TooOld is the error for a position that this site cannot read at. Above the
// group's horizon another site may: this one started later, from a snapshot.
func TooOld(at, horizon txlog.Position) error {
	if at < horizon {
		return wire.Errorf(wire.TooOld, "position %d lies before the group's history, which starts at %d", at, horizon)
	}
	return fmt.Errorf("this site's history starts after position %d", at)
}

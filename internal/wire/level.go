package wire

import (
	"context"

	"github.com/paxoscp/paxoscp/internal/codec"
)

// Level numbers what a cluster may store and send. A service supports every level
// up to its newest.
type Level uint32

const (
	// FirstLevel is that of the first release, which knows of no levels and so
	// leaves every field of this type 0.
	FirstLevel Level = 1
	// LockLevel adds transactions across groups, claims, increments, the change feed
	// and drops.
	LockLevel Level = 2
	// NewestLevel is the highest that this release supports.
	NewestLevel = LockLevel
)

// OrFirst reads a field that the first release leaves out.
func (l Level) OrFirst() Level { return max(l, FirstLevel) }

type supportKey struct{}

// WithSupport makes services that are started under the returned context support
// another level than [NewestLevel], so that a simulation can mix releases.
func WithSupport(ctx context.Context, newest Level) context.Context {
	return context.WithValue(ctx, supportKey{}, newest)
}

// Support returns the newest level of a service that is started under ctx.
func Support(ctx context.Context) Level {
	if newest, ok := ctx.Value(supportKey{}).(Level); ok {
		return newest
	}
	return NewestLevel
}

// LevelRecord is the system group's record of the cluster's level, or the copy in
// a site's store. The zero record means [FirstLevel].
type LevelRecord struct {
	Level Level
	// Next is the level that an upgrade is under way to, if any. In a store whose
	// cluster has not formed, it is the level that the site offers to start at.
	Next Level
	// Serial counts the changes of the record.
	Serial uint64
}

// Fields implements [codec.Message].
func (r *LevelRecord) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &r.Level)
	codec.Uint(c, 2, &r.Next)
	codec.Uint(c, 3, &r.Serial)
}

// Reached returns the cluster's level, which never falls.
func (r LevelRecord) Reached() Level { return r.Level.OrFirst() }

// Needs returns the level that a service must support to use a store that holds
// the record.
func (r LevelRecord) Needs() Level { return max(r.Reached(), r.Next) }

// After reports whether the record is a later one than other.
func (r LevelRecord) After(other LevelRecord) bool {
	return r.Reached() > other.Reached() || r.Reached() == other.Reached() && r.Serial > other.Serial
}

// Upgrade raises the cluster's level, and succeeds at once if it is that high
// already. The error is [Invalid] if a service is not ready for it. The work goes
// on if the sender goes away.
type Upgrade struct {
	To Level
}

// Fields implements [codec.Message].
func (u *Upgrade) Fields(c *codec.Coder) { codec.Uint(c, 1, &u.To) }

// Require fails, as [Invalid], unless the cluster has reached a level. A client asks
// before it first uses a feature, since an older service would not refuse the fields
// that it does not know, but skip them.
type Require struct {
	Level Level
	// Feature names what needs it, for the error.
	Feature string
}

// Fields implements [codec.Message].
func (r *Require) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &r.Level)
	codec.Bytes(c, 2, &r.Feature)
}

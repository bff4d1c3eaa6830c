package site

import (
	"math/rand/v2"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// format is the version of what a service keeps in records and in the log.
const format = 1

// Identity is a store's record of whose it is.
type Identity struct {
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

// Fields implements [codec.Message].
func (id *Identity) Fields(c *codec.Coder) {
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

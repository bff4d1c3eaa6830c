package site

import (
	"math/rand/v2"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// Identity is a store's record of whose it is.
type Identity struct {
	revision store.Revision

	// Format is the level that a service must support to use the store.
	Format  wire.Level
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
	// Level is the store's copy of the cluster's record, from which Format follows.
	Level wire.LevelRecord
	// MovedVoter is where a store above the first format keeps its Voter. The first
	// release reads the format only as it starts, but stops if its voter is gone. In
	// memory it is always zero.
	MovedVoter txlog.Voter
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
	codec.Struct(c, 9, &id.Level)
	codec.Struct(c, 10, &id.MovedVoter)
}

// encode returns the identity as it is stored.
func (id *Identity) encode() []byte {
	stored := *id
	if stored.Format > wire.FirstLevel {
		stored.MovedVoter = id.Voter
		stored.Voter = txlog.Voter{}
	}
	return codec.Marshal(&stored)
}

// decode undoes encode. It fills in what it can even if it fails.
func (id *Identity) decode(head []byte) error {
	err := codec.Unmarshal(head, id)
	if id.Format > wire.FirstLevel {
		id.Voter = id.MovedVoter
		id.MovedVoter = txlog.Voter{}
	}
	return err
}

// mark stores a record of the level, and the format that goes with it.
func (id *Identity) mark(record wire.LevelRecord) {
	id.Level = record
	id.Format = record.Needs()
}

func newIncarnation() txlog.Incarnation { return txlog.Incarnation(rand.Uint64() | 1) }

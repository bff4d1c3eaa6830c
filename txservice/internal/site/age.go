package site

import (
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// updateAges records the peers' ages and, if it has voted, raises the site's own.
// A store that peers remember as older than it is gets a new incarnation, like an
// empty one. It reports whether it changed the identity.
func updateAges(id *Identity, heard reports, voted bool) bool {
	changed := voted
	for _, peer := range heard {
		if ageOf(peer.Ages, id.Voter) > id.Age {
			id.Voter.Incarnation = newIncarnation()
			id.Age = 0
			return true
		}
		if count := ageOf(peer.Ages, peer.Voter); count > ageOf(id.Seen, peer.Voter) {
			others := slices.DeleteFunc(slices.Clone(id.Seen), func(a wire.Age) bool { return a.Voter.Site == peer.Voter.Site })
			id.Seen = append(others, wire.Age{Voter: peer.Voter, Count: count})
			changed = true
		}
	}
	if voted {
		id.Age++
	}
	return changed
}

func ageOf(ages []wire.Age, voter txlog.Voter) uint64 {
	for _, a := range ages {
		if a.Voter == voter {
			return a.Count
		}
	}
	return 0
}

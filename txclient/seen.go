package txclient

import (
	"sync"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

const (
	// groupsPerGeneration is how many groups a client remembers at least, and half as
	// many as at most.
	groupsPerGeneration = 1 << 14
	// forgottenBits is the size of the filter of forgotten groups: 512 KiB.
	forgottenBits = 1 << 22
)

// sightings holds the highest position of each group that the client has shown its
// caller, so that no local read goes behind that. It forgets the groups that were used
// longest ago, and keeps only a bit that says so. A confirmed position makes up for what
// was forgotten, since it includes all that was decided. It is safe for concurrent use.
type sightings struct {
	mu sync.Mutex
	// When newer is full it replaces older, and generation counts that.
	newer, older map[txlog.Group]sighting
	generation   uint64
	// forgotten has a bit set for the hash of each group that was dropped with older.
	forgotten []uint64
}

type sighting struct {
	position txlog.Position
	// partial is set if the client may have seen further, and forgotten.
	partial bool
}

// recollection is a sighting as it was at one moment.
type recollection struct {
	sighting
	generation uint64
}

func (s *sightings) recall(group txlog.Group) recollection {
	s.mu.Lock()
	defer s.mu.Unlock()
	return recollection{s.find(group), s.generation}
}

func (s *sightings) note(group txlog.Group, p txlog.Position) {
	s.mu.Lock()
	defer s.mu.Unlock()
	seen := s.find(group)
	seen.position = max(seen.position, p)
	s.keep(group, seen)
}

// noteConfirmed notes a position whose confirmation was asked for after a recollection.
func (s *sightings) noteConfirmed(group txlog.Group, p txlog.Position, before recollection) {
	s.mu.Lock()
	defer s.mu.Unlock()
	seen := s.find(group)
	seen.position = max(seen.position, p)
	// Otherwise a later position may have been seen and forgotten meanwhile.
	if s.generation == before.generation {
		seen.partial = false
	}
	s.keep(group, seen)
}

// find needs the lock.
func (s *sightings) find(group txlog.Group) sighting {
	if seen, found := s.newer[group]; found {
		return seen
	}
	if seen, found := s.older[group]; found {
		return seen
	}
	word, bit := forgottenBit(group)
	return sighting{partial: s.forgotten != nil && s.forgotten[word]&bit != 0}
}

// keep needs the lock.
func (s *sightings) keep(group txlog.Group, seen sighting) {
	if s.newer == nil {
		s.newer = map[txlog.Group]sighting{}
	}
	s.newer[group] = seen
	if len(s.newer) < groupsPerGeneration {
		return
	}
	for name, old := range s.older {
		if _, kept := s.newer[name]; !kept && old.position > 0 {
			s.forget(name)
		}
	}
	s.older, s.newer = s.newer, nil
	s.generation++
}

func (s *sightings) forget(group txlog.Group) {
	if s.forgotten == nil {
		s.forgotten = make([]uint64, forgottenBits/64)
	}
	word, bit := forgottenBit(group)
	s.forgotten[word] |= bit
}

func forgottenBit(group txlog.Group) (word int, bit uint64) {
	hash := txlog.KeyHash(string(group)) % forgottenBits
	return int(hash / 64), 1 << (hash % 64)
}

package txclient

import (
	"fmt"
	"testing"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

func (s *sightings) noteOthers(count int) {
	generation := s.generation
	for i := range count {
		s.note(txlog.Group(fmt.Sprint(generation, "-", i)), 1)
	}
}

// ForgetGroups has the client see so many other groups that it forgets all before.
func (c *Client) ForgetGroups() { c.seen.noteOthers(2 * groupsPerGeneration) }

func TestSightingsAreBoundedAndKeepRecentGroups(t *testing.T) {
	var s sightings
	for range 5 {
		s.note("busy", 7)
		s.noteOthers(groupsPerGeneration - 1)
		if got := s.recall("busy").sighting; got != (sighting{position: 7}) {
			t.Fatalf("the busy group is %+v", got)
		}
	}
	if kept := len(s.newer) + len(s.older); kept > 2*groupsPerGeneration {
		t.Errorf("%d groups are kept", kept)
	}
}

func TestOnlyAFreshConfirmationMakesUpForAForgottenGroup(t *testing.T) {
	var s sightings
	early := s.recall("g")
	s.note("g", 9)
	s.noteOthers(2 * groupsPerGeneration)
	s.note("g", 5)
	s.noteConfirmed("g", 6, early)
	if !s.recall("g").partial || s.recall("unseen").partial {
		t.Fatalf("the forgotten group is %+v, and an unseen one %+v", s.recall("g"), s.recall("unseen"))
	}
	s.noteConfirmed("g", 9, s.recall("g"))
	if got := s.recall("g").sighting; got != (sighting{position: 9}) {
		t.Errorf("the confirmed group is %+v", got)
	}
}

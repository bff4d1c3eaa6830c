package model

import (
	"maps"
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// cloud is every local state that a service may be in, given what it has sent and
// what has been sent to it.
//
// No message ever leaves the network, so a step that sends no request can be taken
// at any later time, and no other site can tell whether it has been. The search
// therefore takes all such steps at once, and branches only on requests.
type cloud struct {
	cloudKey
	states []localID
	// exits are the moves from those states that send a request.
	exits []move
	// furthest is the longest decided prefix among them.
	furthest *txlog.Chain

	// The clouds that follow it, as far as they have been needed.
	afterInputs   map[set[inputID]]cloudID
	afterPromises map[promises]cloudID
	branches      []cloudID
}

type cloudKey struct {
	sum    fingerprint
	inputs set[inputID]
	said   set[messageID]
}

// widen returns the cloud in which further inputs may happen too.
func (s *search) widen(id cloudID, inputs set[inputID]) cloudID {
	old := s.clouds.at(id)
	fresh := inputs.without(old.inputs)
	if fresh == (set[inputID]{}) {
		return id
	}
	if old.afterInputs[fresh] == 0 {
		c := &cloud{cloudKey: old.cloudKey, states: slices.Clone(old.states), exits: slices.Clone(old.exits), furthest: old.furthest}
		c.inputs = c.inputs.union(fresh)
		old.afterInputs[fresh] = s.complete(c, len(c.states), fresh)
	}
	return old.afterInputs[fresh]
}

// narrow returns the cloud that some moves lead to, once one of them is known to
// have been made. They must all send the same requests.
func (s *search) narrow(old *cloud, moves []move) cloudID {
	c := &cloud{cloudKey: cloudKey{inputs: old.inputs, said: old.said}, furthest: &s.scope.start}
	s.pass++
	for _, m := range moves {
		s.include(c, m)
	}
	seeds := c.cloudKey
	if s.narrowed[seeds] == 0 {
		s.narrowed[seeds] = s.complete(c, 0, c.inputs)
	}
	return s.narrowed[seeds]
}

// complete adds all that the inputs lead to without a request. The first so many
// states have had all but the fresh inputs already.
func (s *search) complete(c *cloud, tried int, fresh set[inputID]) cloudID {
	s.pass++
	for _, id := range c.states {
		s.locals.at(id).pass = s.pass
	}
	inputs, all := slices.Collect(fresh.all()), slices.Collect(c.inputs.all())
	for i := 0; i < len(c.states); i++ {
		if i == tried {
			inputs = all
		}
		for _, in := range inputs {
			if m := s.moveOf(c.states[i], in); m.requests == nothingSaid {
				s.include(c, m)
			} else {
				c.exits = append(c.exits, m)
			}
		}
	}
	return s.clouds.intern(c.cloudKey, func() *cloud {
		c.afterInputs, c.afterPromises = map[set[inputID]]cloudID{}, map[promises]cloudID{}
		return c
	})
}

// include adds what a move sends, and the state that it leads to.
func (s *search) include(c *cloud, m move) {
	if m.requests != nothingSaid || m.notices != nothingSaid {
		c.said = c.said.union(s.said(m.requests)).union(s.said(m.notices))
	}
	state := s.locals.at(m.next)
	if state.pass == s.pass {
		return
	}
	state.pass = s.pass
	c.states = append(c.states, m.next)
	c.sum = c.sum.plus(state.fingerprint)
	tip := state.replica.Tip()
	s.ledger.checkDecided(tip.Position, tip.Digest)
	if tip.Position > c.furthest.Position {
		c.furthest = tip
	}
}

// branchesOf returns a cloud for each set of requests that a service may send next.
func (s *search) branchesOf(id cloudID) []cloudID {
	c := s.clouds.at(id)
	if c.branches == nil {
		alike := map[saidID][]move{}
		for _, m := range c.exits {
			alike[m.requests] = append(alike[m.requests], m)
		}
		for _, requests := range slices.Sorted(maps.Keys(alike)) {
			c.branches = append(c.branches, s.narrow(c, alike[requests]))
		}
	}
	return c.branches
}

// force returns the cloud after an input has had an effect, or 0 if it can have none.
func (s *search) force(c *cloud, in input) cloudID {
	var moves []move
	for _, from := range c.states {
		if m := s.run(from, in); m.next != from {
			moves = append(moves, m)
		}
	}
	if len(moves) == 0 {
		return 0
	}
	return s.narrow(c, moves)
}

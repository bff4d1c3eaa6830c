package sim

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/paxoscp/paxoscp/internal/testkit/history"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// What the groups' logs must agree on. One group's entry may reach a store before another's
// that it rests on, so these checks wait for the end.

// awaitEmptyLedgers demands that the services finish all that was left, with no client's help.
func (w *world) awaitEmptyLedgers() {
	w.eventually("emptying the ledgers", func(context.Context) error { return w.scribe.checkEmpty() })
}

func (s *scribe) checkEmpty() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, g := range s.groups {
		if slots := g.model.filled(g.model.through); len(slots) > 0 {
			t := g.model.slotAt(slots[0], g.model.through)
			return fmt.Errorf("group %q has %d rows, the first since position %d; a claim: %t", name, len(slots), t.since, t.claim != nil)
		}
	}
	return nil
}

// checkAtomicity needs empty ledgers.
func (s *scribe) checkAtomicity() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, g := range s.groups {
		for _, p := range g.model.parts {
			check := s.checkAbort
			if len(p.proof) > 0 {
				check = s.checkCommit
			}
			if err := check(p); err != nil {
				s.failf("the part at position %d of group %q, resolved at %d, %v", p.yes, name, p.resolved.at, err)
			}
		}
	}
}

func (s *scribe) checkCommit(p *part) error {
	manifest := p.tx.Part.Manifest
	if len(p.proof) != len(manifest) {
		return errors.New("has a proof for other groups")
	}
	for i, share := range manifest {
		other := s.group(share.Group).model.parts[p.tx.ID.Nonce]
		switch {
		case other == nil || other.yes > p.resolved.known[share.Group]:
			return fmt.Errorf("was committed with no decided yes in group %q", share.Group)
		case !slices.Equal(other.tx.Part.Manifest, manifest) || other.tx.ID.Begin != share.Begin:
			return fmt.Errorf("has another manifest in group %q", share.Group)
		case p.proof[i].Group != share.Group || p.proof[i].Yes != other.yes:
			return fmt.Errorf("has the proof %v, and group %q said yes at %d", p.proof, share.Group, other.yes)
		case len(other.proof) == 0:
			return fmt.Errorf("was committed, and not in group %q", share.Group)
		case other != p && other.resolved.at > p.released.known[share.Group]:
			return fmt.Errorf("lost its proof at %d, before group %q had resolved it", p.released.at, share.Group)
		}
	}
	return nil
}

// checkAbort demands a group that never says yes, and whose log could tell so in time.
func (s *scribe) checkAbort(p *part) error {
	saidNo := func(share txlog.Share) bool {
		m, known := s.group(share.Group).model, p.resolved.known[share.Group]
		fence := m.fenced[txlog.ID{Begin: share.Begin, Nonce: p.tx.ID.Nonce}]
		upset := slices.ContainsFunc(m.upsets, func(at txlog.Position) bool { return share.Begin < at && at <= known })
		return m.parts[p.tx.ID.Nonce] == nil && (upset || fence != 0 && fence <= known)
	}
	if !slices.ContainsFunc(p.tx.Part.Manifest, saidNo) {
		return errors.New("was aborted with no decided no in any group")
	}
	return nil
}

// fate returns what the stored logs say of a transaction so far, and where it is in each.
func (s *scribe) fate(ids map[txlog.Group]txlog.ID) (history.Outcome, map[string]history.Position) {
	s.mu.Lock()
	defer s.mu.Unlock()
	outcome, positions := history.Committed, map[string]history.Position{}
	for name, id := range ids {
		switch m := s.group(name).model; {
		case m.logged[id] != 0:
			positions[string(name)] = history.Position(m.logged[id])
		case m.fenced[id] != 0 || m.horizon > id.Begin || m.through == s.chosen[name]:
			return history.Aborted, nil
		default:
			outcome = history.Unknown
		}
	}
	return outcome, positions
}

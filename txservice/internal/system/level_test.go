package system

import (
	"errors"
	"testing"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

func (r *rig) expectLevel(want wire.LevelRecord) {
	r.Helper()
	if got, err := r.Begin().Level(r.Context()); got != want || err != nil {
		r.Errorf("the level's record is %+v, %v; want %+v", got, err, want)
	}
}

func (r *rig) putLevel(record wire.LevelRecord) {
	r.Helper()
	tx := r.Begin()
	sites, err := tx.Sites(r.Context())
	if err := errors.Join(err, tx.PutLevel(r.Context(), record, sites)); err != nil {
		r.Fatal(err)
	}
}

func TestFirstGroupRecordsALevelAboveTheFirstAndLaterGroupsLeaveIt(t *testing.T) {
	r := newRig(t)
	r.Level = wire.FirstLevel
	r.expectFirst("g", true, 1)
	r.expectLevel(wire.LevelRecord{})

	r = newRig(t)
	r.Level = 2
	r.expectFirst("g", true, 1)
	r.expectLevel(wire.LevelRecord{Level: 2})
	r.putLevel(wire.LevelRecord{Level: 3})
	r.expectFirst("h", true, 1)
	r.expectLevel(wire.LevelRecord{Level: 3})
}

func TestChangeOfLevelAbortsAChangeOfSitesThatDidNotReadIt(t *testing.T) {
	r, tries := newRig(t), 0
	r.beforeCommit = func() { r.putLevel(wire.LevelRecord{Next: 2}) }
	_, err := r.ChangeSites(t.Context(), begins(2), func(*Tx, txlog.Membership) error {
		tries++
		return nil
	})
	if err != nil || tries != 2 {
		t.Errorf("the change took %d tries: %v", tries, err)
	}
}

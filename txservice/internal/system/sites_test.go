package system

import (
	"errors"
	"reflect"
	"testing"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

func TestSitesChangeOneEpochAtATime(t *testing.T) {
	r := newRig(t)
	otherVoters := &wire.Sites{Members: txlog.Membership{Epoch: 2, Members: epoch(7).Members}}
	for _, step := range []struct {
		name       string
		next, want *wire.Sites
	}{
		{"only a look", nil, ends(1)},
		{"an end with no beginning", ends(2), ends(1)},
		{"two epochs ahead", begins(3), ends(1)},
		{"no sites", &wire.Sites{Members: txlog.Membership{Epoch: 2}, Changing: true}, ends(1)},
		{"the next epoch", begins(2), begins(2)},
		{"an end with other voters", otherVoters, begins(2)},
		{"the end", ends(2), ends(2)},
		{"a late repeat of the beginning", begins(2), ends(2)},
		{"another change", begins(3), begins(3)},
		{"one that supersedes it", begins(4), begins(4)},
		{"the end of the superseded one", ends(3), begins(4)},
	} {
		if got := r.change(step.next); !reflect.DeepEqual(&got, step.want) {
			t.Fatalf("after %s the record is %+v, want %+v", step.name, got, step.want)
		}
	}
}

func TestOfTwoChangesAtOnceTheLoserGetsTheWinners(t *testing.T) {
	r := newRig(t)
	winner := &wire.Sites{Members: txlog.Membership{Epoch: 2, Members: epoch(7).Members}, Changing: true}
	r.beforeCommit = func() { r.change(winner) }
	if got := r.change(begins(2)); !reflect.DeepEqual(&got, winner) {
		t.Errorf("got %+v", got)
	}
}

func TestRecordOfTheSitesIsNeverStale(t *testing.T) {
	r := newRig(t)
	r.change(begins(2))
	r.unheard = 1
	if got := r.change(nil); got.Members.Epoch != 2 {
		t.Errorf("got %+v", got)
	}
}

func TestChangeThatIsNotAdmittedWritesNothing(t *testing.T) {
	r, refusal := newRig(t), errors.New("not admitted")
	_, err := r.ChangeSites(t.Context(), begins(2), func(*Tx, txlog.Membership) error { return refusal })
	if !errors.Is(err, refusal) || len(r.log) > 0 {
		t.Errorf("got %v, and %d entries", err, len(r.log))
	}
}

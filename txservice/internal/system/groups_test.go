package system

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

func TestGroupBeginsWithThePresentSitesAndItsRowNeverChanges(t *testing.T) {
	r := newRig(t)
	r.expectFirst("old", true, 1)
	r.change(begins(2))
	r.expectFirst("new", true, 2)
	r.expectFirst("old", true, 1)
	if len(r.log) != 3 {
		t.Errorf("two groups and a change took %d entries", len(r.log))
	}
}

func TestGroupEnteredDuringAChangeOfSitesSeesIt(t *testing.T) {
	r := newRig(t)
	r.beforeCommit = func() { r.change(begins(2)) }
	r.expectFirst("g", true, 2)
}

func TestSiteThatIsBehindDoesNotEnterAGroupAgain(t *testing.T) {
	r := newRig(t)
	r.expectFirst("g", true, 1)
	r.unheard = 1
	r.expectFirst("g", true, 1)
	if len(r.log) != 1 {
		t.Errorf("the group was entered %d times", len(r.log))
	}
}

func TestGroupIsMissingOnlyAfterAConfirmation(t *testing.T) {
	r := newRig(t)
	r.expectFirst("g", true, 1)
	r.expectFirst("g", false, 1)
	if r.confirms > 0 {
		t.Error("a group that the site knows cost a confirmation")
	}
	r.unheard = 1
	r.expectFirst("g", false, 1)

	if _, err := r.FirstMembers(t.Context(), "none", false); wire.CodeOf(err) != wire.Invalid || len(r.log) != 1 {
		t.Errorf("got %v, and %d entries", err, len(r.log))
	}
	r.Confirm = func(context.Context) error { return context.DeadlineExceeded }
	if _, err := r.FirstMembers(t.Context(), "none", false); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("with no confirmation: %v", err)
	}
}

func TestFailedReadOfARowIsNoAnswerAboutTheClientsTransaction(t *testing.T) {
	r := newRig(t)
	r.Read = func(context.Context, *wire.Read, *wire.Page) error { return wire.Errorf(wire.TooOld, "too old") }
	if _, err := r.FirstMembers(t.Context(), "g", true); err == nil || wire.CodeOf(err) != wire.Unavailable || len(r.log) > 0 {
		t.Errorf("got %v, and %d entries", err, len(r.log))
	}
}

func TestNamesAreOnlyGroupsAndAnEmptyPageIsNotTheEnd(t *testing.T) {
	r := newRig(t)
	for _, name := range []txlog.Group{"a", "b", "\xff"} {
		r.expectFirst(name, true, 1)
	}
	r.change(begins(2))
	r.Read = func(ctx context.Context, req *wire.Read, page *wire.Page) error {
		if req.From.Key == groupRowPrefix+"aa" {
			page.Next = &txlog.Cell{Key: groupRowPrefix + "ab"}
			return nil
		}
		return r.read(ctx, req, page)
	}
	if got, err := r.GroupNames(t.Context(), "aa"); err != nil || !slices.Equal(got, []txlog.Group{"b", "\xff"}) {
		t.Errorf("got %q, %v", got, err)
	}
}

package wire

import (
	"reflect"
	"testing"
)

// released holds a request of each kind that the first release had, with the lane and
// the deadline that it gave them. Services of both releases share a cluster during an
// upgrade, so the lanes are numbers here, and not the constants under test.
var released = map[Kind]struct {
	request  Request
	lane     Lane
	deadline Deadline
}{
	KindUnknown:           {Request{}, 2, Short},
	KindBegin:             {Request{Begin: &Begin{}}, 12, Short},
	KindConfirmedBegin:    {Request{Begin: &Begin{Confirm: true}}, 12, Long},
	KindFirstRead:         {Request{Read: &Read{OrLater: true}}, 12, Short},
	KindRead:              {Request{Read: &Read{}}, 8, Short},
	KindCopyRead:          {Request{Read: &Read{OrLater: true, Hold: true}}, 8, Short},
	KindProbe:             {*NewProbe(), 12, Short},
	KindCheck:             {Request{Check: &Check{}}, 8, Short},
	KindCommit:            {Request{Commit: &Commit{}}, 9, Long},
	KindForwardedCommit:   {Request{Commit: &Commit{Forwarded: true}}, 9, Short},
	KindOutcome:           {Request{Outcome: &Outcome{}}, 10, Long},
	KindPrepare:           {Request{Prepare: &Prepare{}}, 0, Short},
	KindAccept:            {Request{Accept: &Accept{Position: 1}}, 0, Short},
	KindNotice:            {Request{Accept: &Accept{Chosen: 1}}, 2, Short},
	KindLearn:             {Request{Learn: &Learn{}}, 2, Short},
	KindFetch:             {Request{Fetch: &Fetch{}}, 1, Short},
	KindLog:               {Request{Log: &Log{}}, 1, Short},
	KindProgress:          {Request{Progress: &Progress{}}, 1, Short},
	KindProgressWithChain: {Request{Progress: &Progress{Chain: true}}, 1, Short},
	KindHello:             {Request{Hello: &Hello{}}, 2, Short},
	KindAborted:           {Request{Aborted: true}, 2, Short},
	KindGroups:            {Request{Groups: &Groups{}}, 10, Short},
	KindCollect:           {Request{Collect: &Collect{}}, 10, Long},
	KindChangeSites:       {Request{ChangeSites: &ChangeSites{}}, 10, Long},
	KindMigrate:           {Request{Migrate: &Migrate{}}, 10, Long},
	KindUpgrade:           {Request{Upgrade: &Upgrade{}}, 10, Long},
}

func TestReleasedRequestsKeepTheirLanesAndDeadlines(t *testing.T) {
	for kind, want := range released {
		got := want.request.Kind()
		if needs := got.Needs(); got != kind || needs.Lane != want.lane || needs.Deadline != want.deadline {
			t.Errorf("kind %d is taken for %d, and needs %+v; want lane %d and deadline %d", kind, got, needs, want.lane, want.deadline)
		}
	}
}

func TestOnlyApplicationsRequestsAreTransactions(t *testing.T) {
	for kind, c := range released {
		want := OnceFormed
		switch r := c.request; {
		case r.Hello != nil, r.Aborted:
			want = Always
		case r.Begin != nil, r.Read != nil && !r.Read.Hold, r.Check != nil, r.Commit != nil, r.Outcome != nil:
			want = AsTransaction
		}
		if got := kind.Needs().Admission; got != want {
			t.Errorf("kind %d has admission %d, want %d", kind, got, want)
		}
	}
}

// This catches a field that was added to Request and not to its Kind.
func TestEveryFieldOfARequestHasItsOwnKind(t *testing.T) {
	fieldOf := map[Kind]string{KindUnknown: "no field"}
	for field := range reflect.TypeFor[Request]().Fields() {
		if field.Name == "Group" {
			continue
		}
		var req Request
		fill(reflect.ValueOf(&req).Elem().FieldByIndex(field.Index), new(uint8))
		if other, taken := fieldOf[req.Kind()]; taken {
			t.Errorf("a request with %s is of the same kind as one with %s", field.Name, other)
		}
		fieldOf[req.Kind()] = field.Name
	}
}

// A missing row would let a request into the lane of votes, before the cluster has formed.
func TestEveryKindHasARow(t *testing.T) {
	for kind := range Kinds {
		if kind.Needs() == (Needs{}) {
			t.Errorf("kind %d has none", kind)
		}
	}
}

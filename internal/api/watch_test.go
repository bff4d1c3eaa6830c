package api

import (
	"errors"
	"fmt"
	"testing"

	"github.com/paxoscp/paxoscp/internal/api/pb"
	"github.com/paxoscp/paxoscp/txclient"
)

// watch returns once the first event has come.
func (c *caller) watch(req *pb.WatchRequest) *exchange {
	c.T.Helper()
	e := c.open("Watch").send(req)
	e.next(pb.WatchResponse_PROGRESS)
	return e
}

// next passes over progress, unless that is wanted.
func (e *exchange) next(want pb.WatchResponse_Kind) *pb.WatchResponse {
	e.T.Helper()
	for {
		event := new(pb.WatchResponse)
		f := e.receive(event)
		if f == nil && event.Kind == want {
			return event
		}
		if f != nil || event.Kind != pb.WatchResponse_PROGRESS {
			e.T.Fatalf("got %v and %v; want an event %v", event, f, want)
		}
	}
}

func writesOf(event *pb.WatchResponse) (all []string) {
	for _, w := range event.Writes {
		all = append(all, fmt.Sprintf("%v %s %s=%x %d", w.Kind, w.Key, w.Attr, w.Value, w.Delta))
	}
	return all
}

func TestAWatchResumesAtAnotherSiteUntilItsGroupIsDropped(t *testing.T) {
	play(t, func(r *rig) {
		a, b := r.api("a"), r.api("b")
		e := a.watch(&pb.WatchRequest{Group: "g", Start: []byte("k"), Stop: []byte("l")})
		a.put("g", "outside", "v=0")
		done := a.put("g", "k", "v=1")
		call[pb.BatchResponse](a, "Batch", &pb.BatchRequest{Group: "g", Operations: ops(
			addOf("", "k1", 2), &pb.DeleteRequest{Key: []byte("k2")}, &pb.DeleteRequest{Key: []byte("k3"), Attrs: bytesOf("v")})})
		first := e.next(pb.WatchResponse_COMMIT)
		r.equal(fmt.Sprint(writesOf(first), first.Position, first.Id), fmt.Sprint([]string{"PUT k v=31 0"}, done.Position, done.Id))

		resumed := b.open("Watch").send(&pb.WatchRequest{Group: "g", After: first.Cursor})
		r.equal(writesOf(resumed.next(pb.WatchResponse_COMMIT)), "[ADD k1 n=0000000000000002 2 DELETE_ROW k2 = 0 DELETE k3 v= 0]")
		scanned := b.open("Watch").send(&pb.WatchRequest{Group: "g", Start: []byte("o"), FromScan: true})
		r.equal(writesOf(scanned.next(pb.WatchResponse_SCAN)), "[PUT outside v=30 0]")
		b.refuses("Watch", &pb.WatchRequest{Group: "other", After: first.Cursor}, pb.Reason_INVALID, "cursor")

		call[pb.DropResponse](a, "Drop", &pb.DropRequest{Group: "g"})
		r.wantReason(resumed.end(), pb.Reason_DROPPED, "")
	})
}

func TestAWatchNamesOnlyTheGroupsThatItsUserMayRead(t *testing.T) {
	play(t, func(r *rig) {
		e := r.api("a").with(r.user("u", []string{"open"}, []string{"secret"})).watch(&pb.WatchRequest{Group: "open"})
		r.Must(r.direct.UpdateAcross(r.Context(), func(txs *txclient.Across) error {
			return errors.Join(txs.Group("open").Put("k", "v", nil), txs.Group("open2").Put("k", "v", nil), txs.Group("secret").Put("k", "v", nil))
		}))
		r.equal(e.next(pb.WatchResponse_COMMIT).Groups, "[open open2]")
	})
}

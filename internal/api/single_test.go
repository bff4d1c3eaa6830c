package api

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/api/pb"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

func TestSingleCallsAreSeenAtOnceAtAnotherSite(t *testing.T) {
	play(t, func(r *rig) {
		a, b := r.api("a"), r.api("b")
		r.equal(b.get("g", "k"), "")
		done := a.put("g", "k", "x:2=\xff", "x:1=1", "y=", "z=3")
		r.equal(b.get("g", "k"), "x:1=1 x:2=\xff y= z=3")
		r.equal(done.Position > 0 && b.committed("g", done.Id), true)

		r.equal(show(call[pb.GetResponse](b, "Get", getOf("g", "k", "z", "absent", "y")).Cells), "y= z=3")
		some := &pb.GetRequest{Group: "g", Key: []byte("k"), Attrs: bytesOf("z"), Prefixes: bytesOf("x:")}
		r.equal(show(call[pb.GetResponse](b, "Get", some).Cells), "x:1=1 x:2=\xff z=3")

		call[pb.DeleteResponse](a, "Delete", &pb.DeleteRequest{Group: "g", Key: some.Key, Attrs: some.Attrs, Prefixes: some.Prefixes})
		r.equal(b.get("g", "k"), "y=")
		call[pb.DeleteResponse](a, "Delete", &pb.DeleteRequest{Group: "g", Key: some.Key})
		r.equal(b.get("g", "k"), "")

		r.equal(call[pb.AddResponse](a, "Add", addOf("g", "k", 5)).GetSum(), 5)
		take := addOf("g", "k", -6)
		take.Min = new(int64(0))
		b.refuses("Add", take, pb.Reason_REFUSED, "below 0")
		r.equal(call[pb.AddResponse](b, "Add", addOf("g", "k", -6)).GetSum(), -1)
	})
}

func TestALocalReadAsksNoOtherSite(t *testing.T) {
	play(t, func(r *rig) {
		a := r.api("a")
		a.put("g", "k", "v=1")
		time.Sleep(timeout / 8)
		asked := time.Now()
		r.equal(show(call[pb.GetResponse](a, "Get", &pb.GetRequest{Group: "g", Key: []byte("k"), Local: true}).Cells), "v=1")
		r.equal(time.Since(asked) < delay, true)
	})
}

func TestALocalBatchDeletesWhatItsSiteHasNotSeen(t *testing.T) {
	play(t, func(r *rig) {
		a, b := r.api("a"), r.api("b")
		b.put("g", "k", "e:q=1")
		a.get("g", "k")
		r.Net.Cut("b0", "a0")
		b.put("g", "k", "f:q=1")
		call[pb.BatchResponse](a, "Batch", &pb.BatchRequest{Group: "g", Local: true, Operations: ops(&pb.DeleteRequest{Key: []byte("k"), Prefixes: bytesOf("f:")})})
		r.equal(b.get("g", "k"), "e:q=1")
	})
}

func TestABatchSeesItsOwnWritesAndIsAtomic(t *testing.T) {
	play(t, func(r *rig) {
		a := r.api("a")
		done := call[pb.BatchResponse](a, "Batch", &pb.BatchRequest{Group: "g", Operations: ops(
			putOf("", "k", "n=text"), getOf("g", "k"), addOf("", "c", 2), addOf("", "c", 3), &pb.ScanRequest{Start: []byte("k")})})
		r.equal(show(done.Results[1].GetGet().Cells), "n=text")
		r.equal(len(done.Results[4].GetScan().Rows), 1)
		r.equal(len(done.Commit.Sums) == 1 && done.Commit.Sums[0].Value == 5, true)

		a.refuses("Batch", &pb.BatchRequest{Group: "g", Operations: ops(putOf("", "other", "v=1"), addOf("", "k", 1))}, pb.Reason_REFUSED, "4 bytes")
		r.equal(a.get("g", "other"), "")
	})
}

func TestConditionsCompareTheStoredCellWithTheValue(t *testing.T) {
	play(t, func(r *rig) {
		a := r.api("a")
		a.put("g", "k", "v=\x80", "empty=")
		// For a value below, equal to and above the stored one, and then for an absent cell.
		for comparison, want := range map[pb.Condition_Comparison]string{
			pb.Condition_EQUAL: "-+--", pb.Condition_NOT_EQUAL: "+-+-", pb.Condition_LESS: "--+-",
			pb.Condition_LESS_OR_EQUAL: "-++-", pb.Condition_GREATER: "+---", pb.Condition_GREATER_OR_EQUAL: "++--",
		} {
			got := ""
			for _, cell := range putOf("", "", "v=\x7f", "v=\x80", "v=\x80\x00", "absent=").Cells {
				req := &pb.ChangeRequest{Group: "g", Conditions: []*pb.Condition{{Key: []byte("k"), Attr: cell.Attr, Comparison: comparison, Value: cell.Value}}}
				got += map[bool]string{true: "+", false: "-"}[call[pb.ChangeResponse](a, "Change", req).Held]
			}
			r.equal(fmt.Sprint(comparison, got), fmt.Sprint(comparison, want))
		}

		once := &pb.ChangeRequest{Group: "g", Then: ops(putOf("", "k", "owner=me")), Otherwise: ops(getOf("", "k", "owner")), Conditions: []*pb.Condition{
			{Key: []byte("k"), Attr: []byte("owner"), Comparison: pb.Condition_ABSENT}, {Key: []byte("k"), Attr: []byte("empty"), Comparison: pb.Condition_PRESENT},
		}}
		r.equal(call[pb.ChangeResponse](a, "Change", once).Held, true)
		second := call[pb.ChangeResponse](r.api("b"), "Change", once)
		r.equal(fmt.Sprint(second.Held, show(second.Results[0].GetGet().Cells), second.Commit.Id), "falseowner=me")
	})
}

func TestScansPageThroughARangeBothWays(t *testing.T) {
	play(t, func(r *rig) {
		a := r.api("a")
		var keys []string
		r.Must(r.direct.Update(r.Context(), "g", func(tx *txclient.Tx) error {
			keys = []string{""}
			for i := range 300 {
				keys = append(keys, fmt.Sprintf("row%03d", i))
			}
			for i, key := range keys {
				r.Must(tx.Put(key, []string{"even", "odd"}[i%2], make([]byte, 10_000)))
			}
			return nil
		}))
		scan := func(req *pb.ScanRequest) (got []string, pages int) {
			for req.Group = "g"; ; {
				page := call[pb.ScanResponse](a, "Scan", req)
				pages++
				for _, row := range page.Rows {
					got = append(got, string(row.Key))
				}
				switch {
				case len(page.Next) == 0:
					return got, pages
				case req.Reverse:
					req.Stop = page.Next
				default:
					req.Start = page.Next
				}
			}
		}
		for _, reverse := range []bool{false, true} {
			check := func(req *pb.ScanRequest, want []string, wantPages int) {
				r.T.Helper()
				req.Reverse = reverse
				got, pages := scan(req)
				if reverse {
					slices.Reverse(got)
				}
				r.equal(fmt.Sprint(got, pages), fmt.Sprint(want, wantPages))
			}
			check(&pb.ScanRequest{}, keys, 3)
			check(&pb.ScanRequest{Start: []byte("row010"), Stop: []byte("row020"), Limit: 4}, keys[11:21], 3)
			check(&pb.ScanRequest{Stop: []byte("row005"), Attrs: bytesOf("odd")}, []string{"row000", "row002", "row004"}, 1)
			check(&pb.ScanRequest{Prefixes: bytesOf("none")}, nil, 3)
			check(&pb.ScanRequest{Start: []byte("z"), Stop: []byte("a")}, nil, 1)
		}
	})
}

func TestWrongCallsNameTheirCause(t *testing.T) {
	play(t, func(r *rig) {
		a := r.api("a")
		a.refuses("Get", getOf("", "sites"), pb.Reason_INVALID, "group name is empty")
		a.refuses("Put", putOf("", "registry", "="), pb.Reason_INVALID, "group name is empty")
		a.refuses("Put", putOf("g", "k"), pb.Reason_INVALID, "at least one cell")
		a.refuses("Put", putOf(strings.Repeat("g", 257), "k", "v=1"), pb.Reason_TOO_LARGE, "257 bytes")
		a.refuses("Get", getOf("g", strings.Repeat("\xff", txlog.MaxKey+1)), pb.Reason_TOO_LARGE, "4097 bytes")
		a.refuses("Put", putOf("g", "k", "v="+strings.Repeat("x", txlog.MaxValue+1)), pb.Reason_TOO_LARGE, "value")
		megabyte := strings.Repeat("x", txlog.MaxValue)
		a.refuses("Put", putOf("g", "k", "1="+megabyte, "2="+megabyte, "3="+megabyte, "4="+megabyte), pb.Reason_TOO_LARGE, "transaction")
		a.refuses("Batch", &pb.BatchRequest{Group: "g", Operations: ops(putOf("h", "k", "v=1"))}, pb.Reason_INVALID, "use Transact")
		a.refuses("Batch", &pb.BatchRequest{Group: "g", Operations: []*pb.Operation{{}}}, pb.Reason_INVALID, "no request")
		a.refuses("Batch", &pb.BatchRequest{Group: "g", Operations: ops(&pb.GetRequest{Local: true})}, pb.Reason_INVALID, "whole transaction")
		a.refuses("Change", &pb.ChangeRequest{Group: "g", Conditions: []*pb.Condition{{Comparison: 99}}}, pb.Reason_INVALID, "99")
		a.refuses("Outcome", &pb.OutcomeRequest{Group: "g", Id: "7"}, pb.Reason_INVALID, "not a transaction id")
		a.refuses("Scan", &pb.ScanRequest{Group: "g", Prefixes: make([][]byte, 257)}, pb.Reason_TOO_LARGE, "256 prefixes")
		a.refuses("Outcome", &pb.OutcomeRequest{Group: "g", Counters: make([]*pb.Counter, 4097)}, pb.Reason_TOO_LARGE, "4097 counters")
		a.refuses("Drop", &pb.DropRequest{Group: "g"}, pb.Reason_NOT_FOUND, `"g"`)
		r.equal(call[pb.GroupsResponse](a, "Groups", &pb.GroupsRequest{}).Groups, "[]")

		// A message that quotes a long key must still fit in a trailer.
		long := strings.Repeat("\xff", txlog.MaxKey)
		a.put("g", long, "n=text")
		f := a.try("Add", addOf("g", long, 1), new(pb.AddResponse))
		r.wantReason(f, pb.Reason_REFUSED, "an integer has 8")
		r.equal(len(f.Message) < 2100, true)
	})
}

func TestACallUnderAnIDTakesEffectOnce(t *testing.T) {
	play(t, func(r *rig) {
		a, b := r.api("a"), r.api("b")
		for _, want := range []int64{5, 10} { // in a new group, and then in one that exists
			add := addOf("g", "k", 5)
			add.Id = a.newID("g")
			for _, at := range []*caller{a, b, a} {
				done := call[pb.AddResponse](at, "Add", add)
				r.equal(fmt.Sprint(done.GetSum(), done.Id), fmt.Sprint(want, add.Id))
			}
			settled := call[pb.OutcomeResponse](b, "Outcome", &pb.OutcomeRequest{Group: "g", Id: add.Id, Counters: []*pb.Counter{{Key: add.Key, Attr: add.Attr}}})
			r.equal(settled.Commit.Sums[0].Value, want)
		}

		late := addOf("g", "k", 100)
		late.Id = a.newID("g")
		r.equal(b.committed("g", late.Id), false)
		a.refuses("Add", late, pb.Reason_CONFLICT, "fenced")
		r.equal(call[pb.AddResponse](a, "Add", addOf("g", "k", 0)).GetSum(), 10)
	})
}

func TestACallUnderAnIDRunsOnce(t *testing.T) {
	play(t, func(r *rig) {
		a, b := r.api("a"), r.api("b")
		a.put("g", "k", "v=1")
		change := func(from, id string) *pb.ChangeRequest {
			return &pb.ChangeRequest{Group: "g", Id: id, Then: ops(putOf("", "k", "v=3")), Conditions: []*pb.Condition{{Key: []byte("k"), Attr: []byte("v"), Value: []byte(from)}}}
		}
		held, failed := change("1", a.newID("g")), change("2", a.newID("g"))
		b.put("g", "k", "v=2")
		a.refuses("Change", held, pb.Reason_CONFLICT, "")
		a.refuses("Change", failed, pb.Reason_CONFLICT, "")
		r.equal(a.get("g", "k"), "v=2")

		fresh := change("2", a.newID("g"))
		r.equal(call[pb.ChangeResponse](a, "Change", fresh).Held, true)
		r.equal(call[pb.ChangeResponse](b, "Change", fresh).Held, true)
		// Another request under that id must not be called aborted, since the id has committed.
		b.refuses("Change", change("other", fresh.Id), pb.Reason_EXISTS, "earlier call")
	})
}

func TestOnlyIDsFromNewIDAreTaken(t *testing.T) {
	play(t, func(r *rig) {
		a := r.api("a")
		put := putOf("g", "k", "v=1")
		put.Id = a.put("g", "k", "v=0").Id
		a.refuses("Put", put, pb.Reason_INVALID, "did not come from NewId")
		put.Id = a.newID("other")
		a.refuses("Put", put, pb.Reason_INVALID, `not from group "g"`)

		// As one from before a restore would be. It must not mislead the service's other calls.
		id, err := txlog.ParseID("g", a.newID("g"))
		r.Must(err)
		id.Begin += 1000
		put.Id = id.Text("g")
		a.refuses("Put", put, pb.Reason_INVALID, "beyond the end")
		r.equal(a.get("g", "k"), "v=0")
	})
}

func TestACommitThatIsCutOffHasAnUnknownOutcome(t *testing.T) {
	play(t, func(r *rig) {
		a, b := r.api("a"), r.api("b")
		for _, limit := range []time.Duration{time.Second, time.Hour} {
			a.put("g", "k", "v=old")
			r.cutOff("a")
			f := a.within(limit).try("Put", putOf("g", "k", "v=new"), new(pb.PutResponse))
			r.wantReason(f, pb.Reason_UNKNOWN_OUTCOME, string(f.ID))
			r.equal(b.committed("g", string(f.ID)), false)
			r.Net.Heal()
			time.Sleep(5 * timeout)
			r.equal(a.get("g", "k"), "v=old")
		}
	})
}

package api

import (
	"fmt"
	"testing"

	"github.com/paxoscp/paxoscp/internal/api/pb"
)

func (c *caller) describe(group string) string {
	c.T.Helper()
	t := call[pb.Table](c, "Describe", &pb.DescribeRequest{Group: group})
	return fmt.Sprintf("%s %v %s", t.Families, t.Disabled, t.Settings)
}

func putAs(version uint64, group string) *pb.BatchRequest {
	req := &pb.BatchRequest{Group: group, Operations: ops(putOf(group, "k", "f:q=1"))}
	req.Operations[0].TableVersion = &version
	return req
}

func TestATablesLife(t *testing.T) {
	play(t, func(r *rig) {
		a, b := r.api("a"), r.api("b")
		a.refuses("Describe", &pb.DescribeRequest{Group: "t"}, pb.Reason_NOT_FOUND, `"t"`)
		a.refuses("Create", &pb.Table{Group: "t"}, pb.Reason_INVALID, "version")
		table := &pb.Table{Group: "t", Version: 7, Families: bytesOf("f"), Settings: []byte("s")}
		call[pb.Table](a, "Create", table)
		call[pb.Table](b, "Create", table)
		b.refuses("Create", &pb.Table{Group: "t", Version: 8}, pb.Reason_EXISTS, "")
		r.equal(b.describe("t"), "[f] false s")
		r.equal(call[pb.GroupsResponse](b, "Groups", &pb.GroupsRequest{}).Groups, "[t]")
		first := putAs(7, "t")
		first.Id = b.newID("t")
		call[pb.BatchResponse](b, "Batch", first)
		a.refuses("Empty", &pb.DisabledTable{Group: "t", Version: 7}, pb.Reason_INVALID, "disabled first")

		disable := &pb.AlterRequest{OldVersion: 7, Table: &pb.Table{Group: "t", Version: 8, Families: table.Families, Disabled: true}}
		call[pb.Table](a, "Alter", disable)
		b.refuses("Batch", putAs(7, "t"), pb.Reason_TABLE_CHANGED, "")
		a.refuses("Batch", first, pb.Reason_EXISTS, "earlier call")
		call[pb.Table](b, "Alter", disable)
		b.refuses("Alter", &pb.AlterRequest{OldVersion: 7, Table: &pb.Table{Group: "t", Version: 9}}, pb.Reason_TABLE_CHANGED, "")
		b.refuses("Remove", &pb.DisabledTable{Group: "t", Version: 7}, pb.Reason_TABLE_CHANGED, "")
		r.equal(b.get("t", "k"), "f:q=1")

		call[pb.Table](a, "Empty", &pb.DisabledTable{Group: "t", Version: 8})
		r.equal(b.get("t", "k")+b.describe("t"), "[f] true ")
		call[pb.RemoveResponse](a, "Remove", &pb.DisabledTable{Group: "t", Version: 8})
		r.equal(call[pb.ListResponse](b, "List", &pb.ListRequest{}).Groups, "[]")
		b.refuses("Alter", disable, pb.Reason_NOT_FOUND, "")
	})
}

func TestAnOldClientCannotBringADroppedTableBack(t *testing.T) {
	play(t, func(r *rig) {
		a, b := r.api("a"), r.api("b")
		call[pb.BatchResponse](a, "Batch", putAs(0, "plain"))
		r.equal(b.describe("plain"), "[] false ")
		b.refuses("Create", &pb.Table{Group: "plain", Version: 1}, pb.Reason_EXISTS, "")
		// Its put was taken while the table was there, and its position is fixed only at the commit.
		slow := a.open("Transact")
		slow.step(&pb.TransactRequest{Operations: putAs(0, "plain").Operations}, open)

		call[pb.Table](b, "Alter", &pb.AlterRequest{Table: &pb.Table{Group: "plain", Version: 1, Disabled: true}})
		call[pb.RemoveResponse](b, "Remove", &pb.DisabledTable{Group: "plain", Version: 1})
		r.wantReason(slow.send(commit(slow.step(commit(nil), ready).Id)).failure(), pb.Reason_TABLE_CHANGED, "")
		a.refuses("Batch", putAs(0, "plain"), pb.Reason_TABLE_CHANGED, "")
		a.refuses("Describe", &pb.DescribeRequest{Group: "plain"}, pb.Reason_NOT_FOUND, "")
	})
}

func TestAnImportNarrowsNoTable(t *testing.T) {
	play(t, func(r *rig) {
		a := r.api("a")
		a.put("plain", "k", "other:q=1")
		for _, families := range [][]string{{"g", "f"}, {"f", "e"}, {"g"}} {
			r.Must(r.registry.Declare(r.Context(), "new", families))
			r.Must(r.registry.Declare(r.Context(), "plain", families))
		}
		r.equal(a.describe("new")+a.describe("plain"), "[e f g] false [] false ")
		call[pb.DropResponse](a, "Drop", &pb.DropRequest{Group: "new"})
		a.refuses("Describe", &pb.DescribeRequest{Group: "new"}, pb.Reason_NOT_FOUND, "")
	})
}

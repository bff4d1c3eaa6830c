package api

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/sirupsen/logrus"
	"google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/paxoscp/paxoscp/internal/api/gate"
	"github.com/paxoscp/paxoscp/internal/api/pb"
	"github.com/paxoscp/paxoscp/internal/api/registry"
	"github.com/paxoscp/paxoscp/txclient"
)

// needs lists each way to touch the group "bank", with who may: a reader, a writer, either
// or only one who is both.
var needs = []struct {
	method  string
	request proto.Message
	who     string
}{
	{"Get", getOf("bank", "k"), "reader"},
	{"Scan", &pb.ScanRequest{Group: "bank"}, "reader"},
	{"Watch", &pb.WatchRequest{Group: "bank"}, "reader"},
	{"Put", putOf("bank", "k", "v=1"), "writer"},
	{"Delete", &pb.DeleteRequest{Group: "bank", Prefixes: bytesOf("v")}, "writer"},
	{"Add", addOf("bank", "k", 1), "writer"},
	{"Add", &pb.AddRequest{Group: "bank", Min: new(int64(0))}, "both"},
	{"Add", &pb.AddRequest{Group: "bank", NeedsSum: true}, "both"},
	{"Batch", &pb.BatchRequest{Group: "bank"}, "either"},
	{"Batch", &pb.BatchRequest{Group: "bank", Operations: ops(putOf("", "k", "v=1"), getOf("", "k"))}, "both"},
	{"Batch", &pb.BatchRequest{Group: "bank", Id: "fenced if stale", Operations: ops(getOf("", "k"))}, "both"},
	{"Change", &pb.ChangeRequest{Group: "bank", Conditions: []*pb.Condition{{}}}, "reader"},
	{"Change", &pb.ChangeRequest{Group: "bank", Conditions: []*pb.Condition{{}}, Then: ops(putOf("", "k", "v=1"))}, "both"},
	{"Transact", begin(true, putOf("own", "k", "v=1"), getOf("bank", "k")), "reader"},
	{"Transact", begin(true, getOf("own", "k"), &pb.ScanRequest{Group: "bank"}), "reader"},
	{"Transact", begin(false, getOf("own", "k"), putOf("bank", "k", "v=1")), "writer"},
	{"NewId", &pb.NewIdRequest{Group: "bank"}, "writer"},
	{"Outcome", &pb.OutcomeRequest{Group: "bank"}, "writer"},
	{"Describe", &pb.DescribeRequest{Group: "bank"}, "either"},
	{"Create", &pb.Table{Group: "bank", Version: 1}, "writer"},
	{"Alter", &pb.AlterRequest{Table: &pb.Table{Group: "bank", Version: 1}}, "writer"},
	{"Empty", &pb.DisabledTable{Group: "bank"}, "writer"},
	{"Remove", &pb.DisabledTable{Group: "bank"}, "writer"},
	{"Drop", &pb.DropRequest{Group: "bank"}, "writer"},
	{"Groups", &pb.GroupsRequest{}, "any user"},
	{"List", &pb.ListRequest{}, "any user"},
}

func TestEveryMethodChecksItsRights(t *testing.T) {
	play(t, func(r *rig) {
		a := r.api("a")
		own, bank := []string{"own", "bank2"}, []string{"own", "ban"}
		users := map[string]registry.Token{
			"stranger": r.user("stranger", own, own), "reader": r.user("reader", bank, own),
			"writer": r.user("writer", own, bank), "both": r.user("both", bank, bank),
		}
		tested := map[string]bool{}
		for _, n := range needs {
			tested[n.method] = true
			a.refuses(n.method, n.request, pb.Reason_NO_USER, "Bearer")
			a.with("paxoscp_wrong").refuses(n.method, n.request, pb.Reason_NO_USER, "no user's")
			for user, token := range users {
				may := user == n.who || user == "both" || n.who == "any user" || n.who == "either" && user != "stranger"
				f := a.with(token).try(n.method, n.request, new(pb.DropResponse))
				if refused := f != nil && f.Reason == pb.Reason_NO_RIGHT; refused == may {
					t.Errorf("%s {%v} by the %s gave %v", n.method, n.request, user, f)
				}
			}
		}

		declared := 0
		for _, file := range []protoreflect.FileDescriptor{pb.File_txclient_api_transactions_proto, pb.File_txclient_api_tables_proto} {
			service := file.Services().Get(0)
			for i := range service.Methods().Len() {
				m := service.Methods().Get(i)
				declared++
				route, served := a.server.routes[fmt.Sprintf("/%s/%s", service.FullName(), m.Name())]
				if !served || route.streams != m.IsStreamingServer() || !tested[string(m.Name())] {
					t.Errorf("%s needs a route of its kind, and a row in this test", m.FullName())
				}
			}
		}
		r.equal(len(a.server.routes), declared)
	})
}

func TestListsShowOnlyAUsersGroups(t *testing.T) {
	play(t, func(r *rig) {
		for _, group := range []string{"a", "b", "b1", "b2", "b\xff", "c", "d1", "e"} {
			r.Must(r.direct.Update(r.Context(), group, func(tx *txclient.Tx) error { return tx.Put("k", "v", nil) }))
		}
		for _, table := range []string{"b15", "c15"} {
			r.Must(r.registry.CreateTable(r.Context(), table, registry.Table{Version: 1}))
			r.Must(r.direct.Drop(r.Context(), table))
		}
		a := r.api("a").with(r.user("u", []string{"d", "b1", "bb"}, []string{"b", "cc"}))
		for after, want := range map[string][]string{"": {"b", "b1", "b2", "d1"}, "b1": {"b2", "d1"}, "c": {"d1"}, "d1": nil} {
			r.equal(call[pb.GroupsResponse](a, "Groups", &pb.GroupsRequest{After: after}).Groups, want)
			if after < "b15" {
				want = slices.Sorted(slices.Values(append(want, "b15")))
			}
			r.equal(call[pb.ListResponse](a, "List", &pb.ListRequest{After: after}).Groups, want)
		}
		r.equal(call[pb.GroupsResponse](a.with(r.user("none", nil, nil)), "Groups", &pb.GroupsRequest{}).Groups, "[]")
	})
}

func TestAUserWhoMayOnlyWriteSeesNoSums(t *testing.T) {
	play(t, func(r *rig) {
		a := r.api("a").with(r.user("u", nil, []string{""}))
		add := addOf("g", "k", 1)
		done := call[pb.AddResponse](a, "Add", add)
		settled := call[pb.OutcomeResponse](a, "Outcome", &pb.OutcomeRequest{Group: "g", Id: done.Id, Counters: []*pb.Counter{{Key: add.Key, Attr: add.Attr}}})
		e := a.open("Transact")
		streamed := e.step(commit(e.step(commit(nil, add), ready).Id), committed)
		r.equal(fmt.Sprint(done.Sum, settled.Committed, settled.Commit.Sums, streamed.Commit.Sums), "<nil> true [] []")
	})
}

func TestAClientIsToldAnIDThatItMaySettle(t *testing.T) {
	play(t, func(r *rig) {
		r.api("b").put("a-rates", "k", "v=1")
		a := r.api("a").with(r.user("u", []string{""}, []string{"own"}))
		e := a.open("Transact")
		r.equal(e.step(begin(true, getOf("a-rates", "k")), open).Id == nil, true)
		id := e.step(commit(nil, putOf("own", "k", "v=1")), ready).Id
		e.step(commit(id), committed)
		r.equal(a.committed(id.Group, id.Id), true)
	})
}

func TestOnlyLoopbackIsOpenAndOnlyUntilTheFirstUser(t *testing.T) {
	play(t, func(r *rig) {
		inside, outside := r.api("a"), r.apiWith("b", net.IPv4zero, gate.DefaultLimits(timeout))
		watcher := inside.watch(&pb.WatchRequest{Group: "g"})
		outside.refuses("Get", getOf("g", "k"), pb.Reason_NO_USER, "paxoscp user add")
		inside.with("paxoscp_wrong").refuses("Get", getOf("g", "k"), pb.Reason_NO_USER, "")

		token := r.user("u", []string{""}, []string{""})
		inside.refuses("Get", getOf("g", "k"), pb.Reason_NO_USER, "")
		outside.with(token).put("g", "k", "v=1")
		r.wantReason(watcher.end(), pb.Reason_NO_USER, "")
		// No mirror has had the time to see this one by itself.
		r.equal(outside.with(r.user("v", []string{""}, nil)).get("g", "k"), "v=1")

		r.Must(r.registry.RemoveUser(r.Context(), "u"))
		r.Must(r.registry.RemoveUser(r.Context(), "v"))
		inside.refuses("Get", getOf("g", "k"), pb.Reason_NO_USER, "")
	})
}

func TestRemovalEndsAUsersStreamsEvenAtASiteThatMissedIt(t *testing.T) {
	play(t, func(r *rig) {
		all := []string{""}
		token, other := r.user("u", all, all), r.api("c").with(r.user("other", all, all))
		a, b := r.api("a").with(token), r.api("b").with(token)
		other.put("g", "k", "v=old")
		watcher, writer, cutOff := a.watch(&pb.WatchRequest{Group: "g"}), a.open("Transact"), b.open("Transact")
		id := writer.step(commit(nil, putOf("g", "k", "v=never")), ready).Id
		cutOff.step(begin(true, getOf("g", "k")), open)

		r.cutOff("b")
		start := time.Now()
		r.Must(r.registry.RemoveUser(r.Context(), "u"))
		cutOff.send(&pb.TransactRequest{Operations: ops(getOf("g", "k"))})
		other.put("g", "k", "v=secret")
		r.wantReason(watcher.end(), pb.Reason_NO_USER, "removed")
		r.wantReason(writer.send(commit(id)).failure(), pb.Reason_NO_USER, "removed")
		r.equal(time.Since(start) < 3*timeout, true)
		r.wantReason(cutOff.failure(), pb.Reason_UNAVAILABLE, "")
		r.equal(other.get("g", "k"), "v=secret")

		// The name is free again, and the old token stays dead.
		r.user("u", all, all)
		a.refuses("Get", getOf("g", "k"), pb.Reason_NO_USER, "")
	})
}

func TestASiteThatConfirmsTooSlowlyGrantsNothing(t *testing.T) {
	play(t, func(r *rig) {
		// Each confirmation succeeds, but a removal could have ended while it was on its way.
		mirror := registry.NewMirror(registry.New(r.ClientOn("slow", "a"), 5*delay))
		ctx, stop := context.WithCancel(r.Context())
		defer stop()
		go mirror.Run(ctx, &logrus.Logger{Out: io.Discard})
		for range 10 {
			if _, err := mirror.Recent(ctx); !errors.Is(err, txclient.ErrUnavailable) {
				t.Fatalf("got %v", err)
			}
		}
		_, age := mirror.Last()
		r.equal(age < timeout, true)
	})
}

func TestReflectionDescribesTheServicesToAUser(t *testing.T) {
	play(t, func(r *rig) {
		const method = grpc_reflection_v1.ServerReflection_ServerReflectionInfo_FullMethodName
		a := r.api("a").with(r.user("u", nil, nil))
		for _, service := range []string{transactionsService, tablesService} {
			req := &grpc_reflection_v1.ServerReflectionRequest{
				MessageRequest: &grpc_reflection_v1.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: service},
			}
			r.equal(len(call[grpc_reflection_v1.ServerReflectionResponse](a, method, req).GetFileDescriptorResponse().GetFileDescriptorProto()), 1)
			a.with("").refuses(method, req, pb.Reason_NO_USER, "")
		}
	})
}

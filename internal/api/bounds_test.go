package api

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/paxoscp/paxoscp/internal/api/gate"
	"github.com/paxoscp/paxoscp/internal/api/pb"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

func (r *rig) small(calls int, bytes int64) *caller {
	limits := gate.DefaultLimits(timeout)
	limits.Calls, limits.Bytes = calls, bytes
	return r.apiWith("a", net.IPv4(127, 0, 0, 1), limits)
}

func TestAbandonedCallsGiveUpTheirRoom(t *testing.T) {
	play(t, func(r *rig) {
		a := r.small(4, 1<<20)
		silent, reading, writing, unconfirmed := a.open("Put"), a.open("Transact"), a.open("Transact"), a.open("Transact")
		reading.step(begin(true, getOf("g", "k")), open)
		writing.step(begin(false, putOf("g", "k", "v=1")), open)
		unconfirmed.step(commit(nil, putOf("g", "k", "v=1")), ready)
		a.refuses("Get", getOf("g", "k"), pb.Reason_OVERLOADED, "4 calls open")
		for _, e := range []*exchange{silent, reading, writing, unconfirmed} {
			r.wantReason(e.failure(), pb.Reason_IDLE, "1m0s")
		}
		time.Sleep(delay)
		for range 4 {
			read := a.open("Transact").step(begin(false, getOf("g", "k")), open)
			r.equal(show(read.Results[0].GetGet().Cells), "")
		}
	})
}

func TestOpenCallsHoldBoundedMemory(t *testing.T) {
	play(t, func(r *rig) {
		a := r.small(100, 1<<20)
		large := putOf("g", "k", "v="+strings.Repeat("x", 600<<10))
		e := a.open("Transact")
		e.step(begin(true, large), open)
		a.refuses("Put", large, pb.Reason_OVERLOADED, "1 MiB")
		e.step(commit(e.step(commit(nil), ready).Id), committed)
		// Nothing stays held after a transaction, a reply or a call.
		for range 3 {
			call[pb.PutResponse](a, "Put", large)
			time.Sleep(delay)
			e.step(&pb.TransactRequest{Operations: ops(getOf("g", "k"))}, open)
			time.Sleep(delay)
		}
		a.refuses("Batch", &pb.BatchRequest{Group: "g", Operations: ops(getOf("", "k"), getOf("", "k"))}, pb.Reason_OVERLOADED, "")
	})
}

func TestTransactionsRowsAndRepliesHaveLimits(t *testing.T) {
	play(t, func(r *rig) {
		a := r.api("a")
		megabyte := putOf("g", "k", "v="+strings.Repeat("x", txlog.MaxValue))
		e := a.open("Transact")
		for range 15 {
			e.step(&pb.TransactRequest{Operations: ops(megabyte)}, open)
		}
		r.wantReason(e.send(&pb.TransactRequest{Operations: ops(megabyte)}).failure(), pb.Reason_TOO_LARGE, "16 MiB")

		// The row is the transaction's own up to here, which saves copying 33 MiB to three sites.
		e = a.open("Transact")
		many := begin(false, megabyte)
		for range 33 {
			many.Operations = append(many.Operations, ops(getOf("g", "k", "v"))...)
		}
		r.wantReason(e.send(many).failure(), pb.Reason_TOO_LARGE, "the reply would have over 32 MiB")
	})
}

func TestARowTooLargeToReadWholeIsReadByName(t *testing.T) {
	play(t, func(r *rig) {
		a := r.api("c")
		for i := range 33 {
			r.Must(r.direct.Update(r.Context(), "g", func(tx *txclient.Tx) error { return tx.Put("k", fmt.Sprint(i), make([]byte, txlog.MaxValue)) }))
		}
		a.refuses("Get", &pb.GetRequest{Group: "g", Key: []byte("k"), Prefixes: bytesOf("7")}, pb.Reason_TOO_LARGE, "a row has over 32 MiB")
		a.refuses("Scan", &pb.ScanRequest{Group: "g", Attrs: bytesOf("7")}, pb.Reason_TOO_LARGE, "a row has over 32 MiB")
		r.equal(len(call[pb.GetResponse](a, "Get", getOf("g", "k", "7")).Cells), 1)
	})
}

func TestOpenTransactionsHoldUpNoOtherCall(t *testing.T) {
	play(t, func(r *rig) {
		a := r.api("a")
		for range 2100 {
			a.open("Transact").step(begin(true), open)
		}
		start := time.Now()
		a.get("g", "k")
		r.equal(time.Since(start) < timeout, true)
	})
}

func TestHealthWaitsForNoRequest(t *testing.T) {
	play(t, func(r *rig) {
		a := r.api("a")
		r.user("u", nil, nil)
		for _, method := range []string{grpc_health_v1.Health_Check_FullMethodName, grpc_health_v1.Health_Watch_FullMethodName} {
			reply := new(grpc_health_v1.HealthCheckResponse)
			r.equal(a.open(method).receive(reply) == nil && reply.Status == grpc_health_v1.HealthCheckResponse_SERVING, true)
		}
	})
}

func TestAWatcherThatStopsReadingIsEnded(t *testing.T) {
	play(t, func(r *rig) {
		a := r.small(1, 1<<20)
		a.watch(&pb.WatchRequest{Group: "g"})
		for range 40 {
			r.Must(r.direct.Update(r.Context(), "g", func(tx *txclient.Tx) error { return tx.Put("k", "v", make([]byte, 64<<10)) }))
		}
		a.refuses("Get", getOf("g", "none"), pb.Reason_OVERLOADED, "")
		time.Sleep(32 * timeout)
		r.equal(a.get("g", "none"), "")
	})
}

func TestASiteThatIsCutOffSendsItsClientsElsewhere(t *testing.T) {
	play(t, func(r *rig) {
		a := r.api("a")
		health := func() grpc_health_v1.HealthCheckResponse_ServingStatus {
			reply, err := grpc_health_v1.NewHealthClient(a.conn).Check(r.Context(), &grpc_health_v1.HealthCheckRequest{})
			r.Must(err)
			return reply.Status
		}
		a.put("g", "k", "v=1")
		quiet := a.watch(&pb.WatchRequest{Group: "g"})
		time.Sleep(40 * timeout)
		r.equal(health(), "SERVING")

		r.cutOff("a")
		time.Sleep(5 * timeout / 4)
		r.equal(health(), "NOT_SERVING")
		a.refuses("Get", &pb.GetRequest{Group: "g", Local: true}, pb.Reason_UNAVAILABLE, "cannot confirm its users")
		r.wantReason(quiet.end(), pb.Reason_UNAVAILABLE, "not reached a majority")

		r.Net.Heal()
		r.Eventually("a serves again", func() bool { return health() == grpc_health_v1.HealthCheckResponse_SERVING })
		r.equal(a.get("g", "k"), "v=1")
	})
}

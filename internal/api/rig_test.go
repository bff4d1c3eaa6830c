package api

import (
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"
	"google.golang.org/protobuf/proto"

	"github.com/paxoscp/paxoscp/internal/api/fault"
	"github.com/paxoscp/paxoscp/internal/api/gate"
	"github.com/paxoscp/paxoscp/internal/api/pb"
	"github.com/paxoscp/paxoscp/internal/api/registry"
	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
	"github.com/paxoscp/paxoscp/internal/testkit/virtual"
	"github.com/paxoscp/paxoscp/txclient"
)

const (
	timeout = cluster.DefaultTimeout
	delay   = 10 * time.Millisecond
)

// rig is the sites a, b and c in virtual time.
type rig struct {
	*virtual.Cluster
	// direct and registry are at c, and pass no API.
	direct   *txclient.Client
	registry *registry.Registry
}

func play(t *testing.T, test func(*rig)) {
	t.Parallel()
	virtual.Run(t, virtual.Options{Patience: 5 * time.Minute}, func(c *virtual.Cluster) {
		c.Net.SetDefault(simnet.Faults{Delay: delay})
		c.List("a", "b", "c")
		c.Start("a", "b", "c")
		c.AwaitReady("a", "b", "c")
		direct := c.ClientOn("direct", "c")
		test(&rig{c, direct, registry.New(direct, timeout)})
	})
}

// cutOff parts a site's service and API from all else.
func (r *rig) cutOff(site string) {
	for _, inside := range []string{site + "0", "api-" + site} {
		for _, outside := range []string{"a0", "b0", "c0", "direct"} {
			if outside != inside {
				r.Net.Cut(inside, outside)
				r.Net.Cut(outside, inside)
			}
		}
	}
}

// memory is a listener within the process that claims an address.
type memory struct {
	*bufconn.Listener
	ip net.IP
}

func (m memory) Addr() net.Addr { return &net.TCPAddr{IP: m.ip} }

// caller is a client of one site's API.
type caller struct {
	*rig
	server *Server
	dial   func(context.Context) (net.Conn, error)
	conn   *grpc.ClientConn
	token  registry.Token
	limit  time.Duration
}

func (r *rig) api(site string) *caller {
	return r.apiWith(site, net.IPv4(127, 0, 0, 1), gate.DefaultLimits(timeout))
}

func (r *rig) apiWith(site string, ip net.IP, limits gate.Limits) *caller {
	listener := bufconn.Listen(1 << 20)
	server := Serve(&Listener{Listener: memory{listener, ip}}, Options{
		Client:  r.ClientOn("api-"+site, site, txclient.WithLocalService(r.Service(site+"0"))),
		Timeout: timeout, Limits: limits, Logger: &logrus.Logger{Out: io.Discard},
	})
	conn, err := grpc.NewClient("passthrough:///memory", grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(64<<20)),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) }))
	r.Must(err)
	r.T.Cleanup(func() {
		conn.Close()
		server.Close()
	})
	return &caller{rig: r, server: server, dial: listener.DialContext, conn: conn, limit: 5 * time.Minute}
}

func (c *caller) with(token registry.Token) *caller {
	other := *c
	other.token = token
	return &other
}

func (c *caller) within(limit time.Duration) *caller {
	other := *c
	other.limit = limit
	return &other
}

func (r *rig) user(name string, read, write []string) registry.Token {
	token, err := r.registry.AddUser(r.Context(), name, read, write)
	r.Must(err)
	return token
}

// exchange is one open call.
type exchange struct {
	*caller
	stream grpc.ClientStream
	cancel context.CancelFunc
}

// open takes a method of either service, since no name is in both.
func (c *caller) open(method string) *exchange {
	ctx, cancel := context.WithCancel(c.Within(c.limit))
	if c.token != "" {
		ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+string(c.token))
	}
	path := method
	for known := range c.server.routes {
		if strings.HasSuffix(known, "/"+method) {
			path = known
		}
	}
	stream, err := c.conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, path)
	c.Must(err)
	return &exchange{c, stream, cancel}
}

// send leaves its error for receive to tell.
func (e *exchange) send(req proto.Message) *exchange {
	_ = e.stream.SendMsg(req)
	return e
}

// receive returns a failure as the server named it, and checks that its code goes with that.
func (e *exchange) receive(reply proto.Message) *fault.Error {
	e.T.Helper()
	err := e.stream.RecvMsg(reply)
	if err == nil {
		return nil
	}
	trailer := e.stream.Trailer()
	reason, named := pb.Reason_value[strings.Join(trailer.Get("paxoscp-reason"), "")]
	f := &fault.Error{Reason: pb.Reason(reason), Message: status.Convert(err).Message(), ID: txclient.ID(strings.Join(trailer.Get("paxoscp-id"), ""))}
	if !named || f.Status().Code != status.Code(err) {
		e.T.Fatalf("got %v with the trailer %v", err, trailer)
	}
	return f
}

func (c *caller) try(method string, req, reply proto.Message) *fault.Error {
	c.T.Helper()
	e := c.open(method)
	defer e.cancel()
	return e.send(req).receive(reply)
}

// call makes a single call that must succeed.
func call[Out any, O message[Out]](c *caller, method string, req proto.Message) O {
	c.T.Helper()
	reply := O(new(Out))
	if f := c.try(method, req, reply); f != nil {
		c.T.Fatalf("%s: %v: %v", method, f.Reason, f)
	}
	return reply
}

func (r *rig) wantReason(f *fault.Error, reason pb.Reason, text string) {
	r.T.Helper()
	switch {
	case f == nil:
		r.T.Errorf("it succeeded; want %v", reason)
	case f.Reason != reason || !strings.Contains(f.Message, text):
		r.T.Errorf("got %v: %v; want %v with %q", f.Reason, f, reason, text)
	}
}

func (c *caller) refuses(method string, req proto.Message, reason pb.Reason, text string) {
	c.T.Helper()
	c.wantReason(c.try(method, req, new(pb.DropResponse)), reason, text)
}

func (r *rig) equal(got, want any) {
	r.T.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		r.T.Errorf("got %q, want %q", fmt.Sprint(got), fmt.Sprint(want))
	}
}

func bytesOf(words ...string) (all [][]byte) {
	for _, word := range words {
		all = append(all, []byte(word))
	}
	return all
}

// putOf takes cells as ATTR=VALUE.
func putOf(group, key string, cells ...string) *pb.PutRequest {
	req := &pb.PutRequest{Group: group, Key: []byte(key)}
	for _, cell := range cells {
		attr, value, _ := strings.Cut(cell, "=")
		req.Cells = append(req.Cells, &pb.Cell{Attr: []byte(attr), Value: []byte(value)})
	}
	return req
}

func getOf(group, key string, attrs ...string) *pb.GetRequest {
	return &pb.GetRequest{Group: group, Key: []byte(key), Attrs: bytesOf(attrs...)}
}

func addOf(group, key string, delta int64) *pb.AddRequest {
	return &pb.AddRequest{Group: group, Key: []byte(key), Attr: []byte("n"), Delta: delta}
}

func ops(requests ...proto.Message) (all []*pb.Operation) {
	for _, request := range requests {
		op := new(pb.Operation)
		switch req := request.(type) {
		case *pb.GetRequest:
			op.Request = &pb.Operation_Get{Get: req}
		case *pb.ScanRequest:
			op.Request = &pb.Operation_Scan{Scan: req}
		case *pb.PutRequest:
			op.Request = &pb.Operation_Put{Put: req}
		case *pb.DeleteRequest:
			op.Request = &pb.Operation_Delete{Delete: req}
		case *pb.AddRequest:
			op.Request = &pb.Operation_Add{Add: req}
		}
		all = append(all, op)
	}
	return all
}

func show(cells []*pb.Cell) string {
	var words []string
	for _, cell := range cells {
		words = append(words, fmt.Sprintf("%s=%s", cell.Attr, cell.Value))
	}
	return strings.Join(words, " ")
}

func (c *caller) put(group, key string, cells ...string) *pb.PutResponse {
	c.T.Helper()
	return call[pb.PutResponse](c, "Put", putOf(group, key, cells...))
}

func (c *caller) get(group, key string) string {
	c.T.Helper()
	return show(call[pb.GetResponse](c, "Get", getOf(group, key)).Cells)
}

func (c *caller) newID(group string) string {
	c.T.Helper()
	return call[pb.NewIdResponse](c, "NewId", &pb.NewIdRequest{Group: group}).Id
}

func (c *caller) committed(group, id string) bool {
	c.T.Helper()
	return call[pb.OutcomeResponse](c, "Outcome", &pb.OutcomeRequest{Group: group, Id: id}).Committed
}

// step sends a request of Transact, and wants a response in some state.
func (e *exchange) step(req *pb.TransactRequest, want pb.TransactResponse_State) *pb.TransactResponse {
	e.T.Helper()
	reply := new(pb.TransactResponse)
	if f := e.send(req).receive(reply); f != nil || reply.State != want {
		e.T.Fatalf("got %v and %v; want %v", reply, f, want)
	}
	return reply
}

func (e *exchange) failure() *fault.Error {
	e.T.Helper()
	return e.receive(new(pb.TransactResponse))
}

func commit(id *pb.TransactionId, requests ...proto.Message) *pb.TransactRequest {
	return &pb.TransactRequest{Operations: ops(requests...), End: pb.TransactRequest_COMMIT, Id: id}
}

func begin(rerun bool, requests ...proto.Message) *pb.TransactRequest {
	return &pb.TransactRequest{Begin: &pb.Begin{Rerun: rerun}, Operations: ops(requests...)}
}

const (
	open       = pb.TransactResponse_OPEN
	rerun      = pb.TransactResponse_RERUN
	ready      = pb.TransactResponse_READY
	committed  = pb.TransactResponse_COMMITTED
	rolledBack = pb.TransactResponse_ROLLED_BACK
)

// end passes over a watch's progress, and returns its failure.
func (e *exchange) end() *fault.Error {
	e.T.Helper()
	for {
		event := new(pb.WatchResponse)
		if f := e.receive(event); f != nil {
			return f
		}
		if event.Kind != pb.WatchResponse_PROGRESS {
			e.T.Errorf("got the event %v", event)
		}
	}
}

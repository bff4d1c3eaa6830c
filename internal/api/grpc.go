package api

import (
	"context"
	"errors"
	"io"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/paxoscp/paxoscp/internal/api/fault"
	"github.com/paxoscp/paxoscp/internal/api/gate"
	"github.com/paxoscp/paxoscp/internal/api/pb"
)

func (s *Server) newGRPC(routes []route, limits gate.Limits) *grpc.Server {
	server := grpc.NewServer(
		grpc.MaxRecvMsgSize(maxRequest), grpc.MaxHeaderListSize(maxHeaders), grpc.ConnectionTimeout(10*time.Second),
		// Above the gate's limit, so that a call is refused instead of queued in its client.
		grpc.MaxConcurrentStreams(uint32(2*limits.Calls)),
		grpc.StaticStreamWindowSize(128<<10), grpc.StaticConnWindowSize(4<<20),
		grpc.KeepaliveParams(keepalive.ServerParameters{MaxConnectionIdle: idleConnection, Time: 30 * time.Second, Timeout: 10 * time.Second}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: time.Second, PermitWithoutStream: true}),
		grpc.StreamInterceptor(s.guardReflection),
	)
	services := map[string]*grpc.ServiceDesc{}
	for _, r := range routes {
		if services[r.service] == nil {
			services[r.service] = &grpc.ServiceDesc{ServiceName: r.service}
		}
		// On the wire a single call is a short stream. As one, it is admitted before it is read.
		services[r.service].Streams = append(services[r.service].Streams, grpc.StreamDesc{
			StreamName: r.method, ClientStreams: true, ServerStreams: true,
			Handler: func(_ any, stream grpc.ServerStream) error {
				return s.serveGRPC(stream, func(c *gate.Call) error { return r.serve(c, grpcMessages{stream}) })
			},
		})
	}
	for _, service := range services {
		server.RegisterService(service, nil)
	}
	s.health.register(server)
	reflection.Register(server)
	return server
}

// guardReflection has reflection pass the gate, as the API's own methods do by themselves.
func (s *Server) guardReflection(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	if !strings.HasPrefix(info.FullMethod, "/grpc.reflection.") {
		return handler(service, stream)
	}
	return s.serveGRPC(stream, func(c *gate.Call) error {
		return c.AwaitClient(func() error { return handler(service, stream) })
	})
}

// serveGRPC works on another goroutine, since only its own return can end a stream that waits
// for its client.
func (s *Server) serveGRPC(stream grpc.ServerStream, serve func(*gate.Call) error) error {
	ctx, cancel := beforeDeadline(stream.Context())
	defer cancel()
	c, err := s.gate.Admit(ctx, metadata.ValueFromIncomingContext(ctx, "authorization"))
	if err != nil {
		return statusOf(stream, fault.Of(err))
	}
	select {
	case err = <-start(c, serve):
		if err == nil {
			return nil
		}
	case <-c.Abandoned():
	}
	return statusOf(stream, c.Explain(err))
}

// beforeDeadline leaves the time to tell a client whether its commit is in doubt.
func beforeDeadline(ctx context.Context) (context.Context, context.CancelFunc) {
	deadline, bounded := ctx.Deadline()
	if !bounded {
		return ctx, func() {}
	}
	return context.WithDeadline(ctx, deadline.Add(-min(time.Until(deadline)/10, 250*time.Millisecond)))
}

func statusOf(stream grpc.ServerStream, f *fault.Error) error {
	trailer := metadata.Pairs("paxoscp-reason", f.Reason.String())
	if f.ID != "" {
		trailer.Set("paxoscp-id", string(f.ID))
	}
	stream.SetTrailer(trailer)
	return status.Error(f.Status().Code, f.Brief())
}

// grpcMessages gives errors that are no status, since gRPC has told the client of those itself.
type grpcMessages struct{ stream grpc.ServerStream }

func (m grpcMessages) receive(req proto.Message) error { return brokenStream(m.stream.RecvMsg(req)) }
func (m grpcMessages) send(reply proto.Message) error  { return brokenStream(m.stream.SendMsg(reply)) }

func brokenStream(err error) error {
	if err == nil || errors.Is(err, io.EOF) {
		return err
	}
	return fault.New(pb.Reason_UNAVAILABLE, "the stream broke: %v", err)
}

package api

import (
	"google.golang.org/grpc"
	grpchealth "google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"

	"github.com/paxoscp/paxoscp/internal/api/fault"
	"github.com/paxoscp/paxoscp/internal/api/pb"
)

const maxHealthWatches = 1024

// health is gRPC's health service, the only one that needs no user. It reads no request, since
// anyone could send a large one, and so has the same answer for every service's name.
type health struct {
	status  *grpchealth.Server
	watches chan struct{}
}

func newHealth() *health {
	h := &health{grpchealth.NewServer(), make(chan struct{}, maxHealthWatches)}
	h.set(false)
	return h
}

// set takes whether the site has lately reached a majority.
func (h *health) set(serving bool) {
	status := healthpb.HealthCheckResponse_NOT_SERVING
	if serving {
		status = healthpb.HealthCheckResponse_SERVING
	}
	h.status.SetServingStatus("", status)
}

func (h *health) register(server *grpc.Server) {
	server.RegisterService(&grpc.ServiceDesc{ServiceName: healthpb.Health_ServiceDesc.ServiceName, Streams: []grpc.StreamDesc{
		{StreamName: "Check", ServerStreams: true, Handler: h.check},
		{StreamName: "Watch", ServerStreams: true, Handler: h.watch},
	}}, nil)
}

func (h *health) check(_ any, stream grpc.ServerStream) error {
	reply, err := h.status.Check(stream.Context(), new(healthpb.HealthCheckRequest))
	if err != nil {
		return err
	}
	return stream.SendMsg(reply)
}

func (h *health) watch(_ any, stream grpc.ServerStream) error {
	select {
	case h.watches <- struct{}{}:
		defer func() { <-h.watches }()
	default:
		return statusOf(stream, &fault.Error{Reason: pb.Reason_OVERLOADED, Message: "too many clients watch the service's health"})
	}
	replies := &grpc.GenericServerStream[healthpb.HealthCheckRequest, healthpb.HealthCheckResponse]{ServerStream: stream}
	return h.status.Watch(new(healthpb.HealthCheckRequest), replies)
}

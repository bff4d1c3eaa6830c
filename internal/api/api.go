// Package api serves transactions to clients in other languages, as gRPC and JSON on one
// port. txclient/api has the contract, and docs/api.md the manual.
//
// A call passes through these packages:
//
//	port      the connection: its limit, TLS, and which of two servers gets it
//	api       the route, and its messages in gRPC or JSON
//	gate      the user, its rights, and the bounds on calls
//	methods   the work itself, on txclient
//
// Package registry holds the users and tables, and package fault the errors.
package api

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/sirupsen/logrus"
	"google.golang.org/grpc"

	"github.com/paxoscp/paxoscp/internal/api/gate"
	"github.com/paxoscp/paxoscp/internal/api/methods"
	"github.com/paxoscp/paxoscp/internal/api/port"
	"github.com/paxoscp/paxoscp/internal/api/registry"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/web"
	"github.com/paxoscp/paxoscp/txclient"
)

const (
	// maxRequest has room for the largest transaction in base64.
	maxRequest     = 2 * txlog.MaxTx
	maxHeaders     = 16 << 10
	maxConnections = 4096
	idleConnection = 5 * time.Minute
	// closeGrace is how long Close waits for commits that were sent.
	closeGrace = 2 * time.Second
)

// ErrNeedsTLS is wrapped by the error for a listener beyond loopback without a certificate.
var ErrNeedsTLS = errors.New("beyond loopback the API needs TLS")

// Listener is the API's port, bound and not yet served.
type Listener struct {
	net.Listener
	certificate *port.Certificate
}

// Listen binds HOST:PORT. The certificate may be nil on loopback.
func Listen(ctx context.Context, address string, certificate *port.Certificate) (*Listener, error) {
	resolved, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return nil, err
	}
	if !resolved.IP.IsLoopback() && certificate == nil {
		return nil, fmt.Errorf("%w, and %s is not on it", ErrNeedsTLS, address)
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", resolved.String())
	if err != nil {
		return nil, err
	}
	return &Listener{listener, certificate}, nil
}

// Options says what to serve.
type Options struct {
	// Client does the work. The caller closes it after the server.
	Client *txclient.Client
	// Timeout is the cluster's.
	Timeout time.Duration
	Limits  gate.Limits
	// OpenFiles is the process's limit, or 0 if it has none. Most stay for the store.
	OpenFiles int
	Logger    logrus.FieldLogger
}

// Server is a running API.
type Server struct {
	routes map[string]route
	gate   *gate.Gate
	health *health

	port *port.Port
	// grpcOverHTTP is a server of its own, since only the other can stop gracefully.
	grpc, grpcOverHTTP *grpc.Server
	http               *http.Server

	stop  context.CancelFunc
	tasks sync.WaitGroup
}

// Serve takes over a listener, and serves until [Server.Close].
func Serve(l *Listener, o Options) *Server {
	users := registry.New(o.Client, o.Timeout)
	mirror := registry.NewMirror(users)
	all := routes(&methods.Transactions{Client: o.Client, Registry: users}, &methods.Tables{Client: o.Client, Registry: users})
	s := &Server{routes: map[string]route{}, health: newHealth()}
	for _, r := range all {
		s.routes["/"+r.service+"/"+r.method] = r
	}
	s.gate = gate.New(mirror, o.Limits, l.Addr().(*net.TCPAddr).IP.IsLoopback())
	s.grpc = s.newGRPC(all, o.Limits)
	s.grpcOverHTTP = s.newGRPC(all, o.Limits)
	s.http = &http.Server{
		Handler: s, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: idleConnection, MaxHeaderBytes: maxHeaders, ErrorLog: web.ErrorLog(o.Logger),
	}

	connections := maxConnections
	if o.OpenFiles > 0 {
		connections = min(connections, o.OpenFiles/4)
	}
	s.port = port.Split(l.Listener, l.certificate, connections)
	life, stop := context.WithCancel(context.Background())
	s.stop = stop
	// Both end only when they are closed.
	s.tasks.Go(func() { _ = s.grpc.Serve(s.port.GRPC) })
	s.tasks.Go(func() { _ = s.http.Serve(s.port.HTTP) })
	s.tasks.Go(func() { mirror.Run(life, o.Logger) })
	s.tasks.Go(func() {
		for peers.Sleep(life, o.Timeout/8) == nil {
			_, age := mirror.Last()
			s.health.set(age < o.Timeout)
			s.gate.Sweep()
		}
	})
	if l.certificate != nil {
		// Nothing waits for it, since a disk may hang.
		go l.certificate.Follow(life, o.Logger)
	}
	return s
}

// Close stops serving. Commits that were sent get a moment to end.
func (s *Server) Close() error {
	s.health.status.Shutdown()
	s.gate.Close()
	ctx, cancel := context.WithTimeout(context.Background(), closeGrace)
	defer cancel()
	var stopping sync.WaitGroup
	stopping.Go(s.grpc.GracefulStop)
	stopping.Go(func() { _ = s.http.Shutdown(ctx) }) // what is left is closed below
	stopAtOnce := context.AfterFunc(ctx, s.grpc.Stop)
	stopping.Wait()
	stopAtOnce()
	err := s.http.Close()
	_ = s.port.Close() // its owner may have closed it first
	s.grpcOverHTTP.Stop()
	s.stop()
	s.tasks.Wait()
	return err
}

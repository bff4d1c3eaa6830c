// Package monitor serves what operators watch, over HTTP: Prometheus metrics,
// health and readiness, a read-only page and, if asked for, Go's profiles.
package monitor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/pprof"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/ops/daemon"
	"github.com/paxoscp/paxoscp/internal/web"
	"github.com/paxoscp/paxoscp/txservice"
)

// Options says what to serve, and where.
type Options struct {
	// Address is as for [web.ParseAddress].
	Address string
	// Hosts are further names by which the listener may be asked for.
	Hosts   []string
	Cluster cluster.Config
	// Services returns the services that run in this process, one per site at
	// most. A nil one counts as stopped.
	Services func() []*txservice.Service
	// Pprof adds Go's profiles under /debug/pprof/.
	Pprof bool
	// Logger may be nil.
	Logger logrus.FieldLogger
}

// Monitor is a running HTTP listener.
type Monitor struct {
	services func() []*txservice.Service
	survey   survey
	rates    rates
	checks   checks

	names   []string
	address *net.TCPAddr
	server  *http.Server
	life    context.Context
	stop    context.CancelFunc
	tasks   sync.WaitGroup
}

// Start binds the address and serves until [Monitor.Close]. It sends nothing to
// the cluster while nobody looks.
func Start(ctx context.Context, o Options) (*Monitor, error) {
	address, err := web.ParseAddress(o.Address)
	if err != nil {
		return nil, err
	}
	if o.Logger == nil {
		o.Logger = &logrus.Logger{Out: io.Discard, Level: logrus.PanicLevel}
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("serving HTTP: %w", err)
	}
	life, stop := context.WithCancel(context.WithoutCancel(ctx))
	m := &Monitor{services: o.Services, address: listener.Addr().(*net.TCPAddr), life: life, stop: stop}
	m.names = append(slices.Clone(o.Hosts), address)
	if machine, err := os.Hostname(); err == nil && !m.address.IP.IsLoopback() {
		m.names = append(m.names, machine)
	}
	m.survey.init(o.Cluster)
	// A service ends each request within two timeouts, unless a call to its store hangs.
	m.checks.patience = 5 * cmp.Or(o.Cluster.Timeout, cluster.DefaultTimeout) / 2
	m.server = &http.Server{
		Handler: m.guard(m.routes(o.Pprof)), BaseContext: func(net.Listener) context.Context { return life },
		ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 16 << 10,
		ConnState: newConnections(daemon.MaxOpenFiles()).track, ErrorLog: web.ErrorLog(o.Logger),
	}
	m.tasks.Go(func() { m.survey.run(life, m.home, o.Logger) })
	m.tasks.Go(func() { m.rates.run(life, m.running) })
	m.tasks.Go(func() {
		if err := m.server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			o.Logger.WithError(err).Error("no longer serving HTTP")
		}
	})
	return m, nil
}

// URL returns the page's address, as this machine reaches it.
func (m *Monitor) URL() string {
	if m.address.IP.IsUnspecified() {
		return fmt.Sprintf("http://127.0.0.1:%d/", m.address.Port)
	}
	return "http://" + m.address.String() + "/"
}

// Reload takes up a changed cluster file.
func (m *Monitor) Reload(c cluster.Config) { m.survey.config.Store(&c) }

// Close stops the listener and ends the requests in progress.
func (m *Monitor) Close() error {
	m.stop()
	defer m.tasks.Wait()
	return m.server.Close()
}

// running returns the services that have not stopped.
func (m *Monitor) running() []*txservice.Service {
	var running []*txservice.Service
	for _, service := range m.services() {
		if service == nil {
			continue
		}
		select {
		case <-service.Done():
		default:
			running = append(running, service)
		}
	}
	return running
}

// home returns the site that the cluster is looked at from, if any runs.
func (m *Monitor) home() string {
	if running := m.running(); len(running) > 0 {
		return running[0].Site()
	}
	return ""
}

func (m *Monitor) routes(profiles bool) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", m.servePage)
	mux.Handle("GET /metrics", m.metricsHandler())
	mux.HandleFunc("GET /healthz", m.serveHealth)
	mux.HandleFunc("GET /readyz", m.serveReadiness)
	if profiles {
		mux.HandleFunc("GET /debug/pprof/", pprof.Index)
		mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
		mux.HandleFunc("GET /debug/pprof/trace", pprof.Trace)
	}
	return mux
}

// maxRequests bounds the requests in progress.
const maxRequests = 64

// guard does what every path needs.
func (m *Monitor) guard(next http.Handler) http.Handler {
	room := make(chan struct{}, maxRequests)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", contentPolicy)
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "no-referrer")
		header.Set("Cache-Control", "no-store")
		if !m.answersTo(r.Host) {
			http.Error(w, "this listener does not go by that name: ask for it by its address, or add the name with --http-host", http.StatusMisdirectedRequest)
			return
		}
		// A supervisor restarts a service that fails this, so other requests must not crowd it out.
		if r.URL.Path == "/healthz" {
			next.ServeHTTP(w, r)
			return
		}
		select {
		case room <- struct{}{}:
			defer func() { <-room }()
			next.ServeHTTP(w, r)
		default:
			http.Error(w, "too many requests at once: try again", http.StatusTooManyRequests)
		}
	})
}

// answersTo reports whether a Host header is the listener's own. A web site can point a name
// of its own at any address that a visitor's browser reaches, and so read the page.
func (m *Monitor) answersTo(host string) bool {
	if web.IsLocalName(host) {
		return true
	}
	names := m.names
	if !m.address.IP.IsLoopback() {
		for _, site := range m.survey.config.Load().Sites {
			names = slices.Concat(names, site.Addresses)
		}
	}
	return slices.ContainsFunc(names, func(name string) bool { return web.HostName(name) == web.HostName(host) })
}

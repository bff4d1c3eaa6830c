package transport

import (
	"cmp"
	"container/list"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/wan"
)

// Endpoint makes calls and, if it has a handler, serves them. It is safe for
// concurrent use.
type Endpoint struct {
	network Network
	site    string
	tag     siteTag
	cluster string
	timeout time.Duration
	handler Handler
	logger  logrus.FieldLogger
	start   time.Time
	ctx     context.Context
	cancel  context.CancelFunc

	keys                        atomic.Pointer[keyring]
	warnAt                      atomic.Int64
	emulated, unsent            atomic.Uint64
	buffers, runBuffers, wakers sync.Pool
	// wake starts the writer, and tells it whether the endpoint is crowded.
	wake                   chan bool
	writer, workers, tasks sync.WaitGroup
	down                   chan struct{} // closed when Close has finished
	closeCalled            atomic.Bool

	mu      sync.Mutex // released with unlock; guards the rest, and all channels
	bounds  bounds
	stats   Stats
	closing bool // no call or handler starts
	closed  bool // nothing is sent or received
	sockets []socket
	paths   map[string]wan.Path
	line    *wan.Line[datagram] // set once, before the first path

	ready    fifo[*channel]
	writing  bool
	spares   [][]piece
	ackWords [8 * windowWords]byte

	peers      map[Peer]*peer
	byChannel  map[channelID]*peer
	openCalls  int
	openPolls  int // those of openCalls in the WaitingLane
	replyBytes int
	finished   struct{ first, last *call }

	sessions  map[channelID]*session
	byArrival list.List
	serving   loads
	admission admissionQueue
	idle      []chan *request
}

// Open starts an endpoint. If the port is busy, the error matches [syscall.EADDRINUSE].
func Open(o Options) (*Endpoint, error) {
	switch {
	case len(o.Keys) == 0:
		return nil, errors.New("the cluster has no key")
	case len(o.Site) > maxSiteName:
		return nil, fmt.Errorf("site name %q has %d bytes; the limit is %d", o.Site, len(o.Site), maxSiteName)
	case o.Timeout != 0 && o.Timeout < time.Millisecond:
		return nil, fmt.Errorf("timeout %v is below 1ms", o.Timeout)
	}
	e := &Endpoint{
		network:    o.Network,
		site:       o.Site,
		tag:        tagOf(o.Site),
		cluster:    o.Cluster,
		timeout:    cmp.Or(o.Timeout, cluster.DefaultTimeout),
		handler:    o.Handler,
		logger:     o.Logger,
		start:      time.Now().Add(-1), // so that zero can mean "not yet"
		buffers:    sync.Pool{New: func() any { return new([maxDatagram]byte) }},
		runBuffers: sync.Pool{New: func() any { return new([maxRun * maxDatagram]byte) }},
		wakers:     sync.Pool{New: func() any { return make(chan struct{}, 1) }},
		wake:       make(chan bool, 1),
		down:       make(chan struct{}),
		bounds:     defaultBounds(),
		peers:      make(map[Peer]*peer),
		byChannel:  make(map[channelID]*peer),
		sessions:   make(map[channelID]*session),
	}
	if e.network == nil {
		e.network = udp{}
	}
	e.ctx, e.cancel = context.WithCancel(context.Background())
	e.SetKeys(o.Keys)
	e.SetWAN(o.WAN)
	e.writer.Go(e.write)
	if o.Listen != "" {
		e.mu.Lock()
		_, err := e.listen(o.Listen, false)
		e.unlock()
		if err != nil {
			return nil, errors.Join(err, e.Close())
		}
	}
	return e, nil
}

func (e *Endpoint) now() time.Duration { return time.Since(e.start) }

// SetKeys replaces the keys. An empty list changes nothing.
func (e *Endpoint) SetKeys(keys []cluster.Key) {
	if len(keys) > 0 {
		ring := newKeyring(e.cluster, keys)
		e.keys.Store(&ring)
	}
}

// SetWAN replaces the emulated links. Datagrams already delayed keep their time.
func (e *Endpoint) SetWAN(links []cluster.Link) {
	paths := wan.Paths(e.site, links)
	e.mu.Lock()
	defer e.unlock()
	if e.closing {
		return
	}
	if len(paths) > 0 && e.line == nil {
		clock := wan.Ordinary
		if e.network == (udp{}) {
			clock = wan.Precise
		}
		e.line = wan.NewLine(clock, maxDelayed, e.emit)
	}
	e.paths = paths
}

// Stats returns the endpoint's counters.
func (e *Endpoint) Stats() Stats {
	e.mu.Lock()
	defer e.unlock()
	s := e.stats
	s.Dropped.Emulated, s.Dropped.Unsent = e.emulated.Load(), e.unsent.Load()
	return s
}

// Addr returns the address that the endpoint listens on. A pure client has
// none until it has called.
func (e *Endpoint) Addr() netip.AddrPort {
	e.mu.Lock()
	defer e.unlock()
	if len(e.sockets) == 0 {
		return netip.AddrPort{}
	}
	local, _ := e.sockets[0].conn.LocalAddr().(*net.UDPAddr)
	return unmapped(local.AddrPort())
}

// Close sends what is queued, once and as far as the window allows, fails the
// open calls with ErrClosed, and waits for handlers and callbacks. It must not
// be called from either.
func (e *Endpoint) Close() error {
	// Not sync.Once: virtual time stands still while a goroutine waits for a mutex.
	if e.closeCalled.Swap(true) {
		<-e.down
		return nil
	}
	defer close(e.down)
	return e.shutDown()
}

func (e *Endpoint) shutDown() error {
	e.mu.Lock()
	e.closing = true
	e.admitQueued()
	// In a fixed order, so that a simulation repeats.
	peers := slices.SortedFunc(maps.Values(e.peers), func(a, b *peer) int {
		return cmp.Or(cmp.Compare(a.to.Addr, b.to.Addr), cmp.Compare(a.to.Site, b.to.Site))
	})
	for _, p := range peers {
		if p.ackAt != never {
			p.ackAt = 0 // The callee can then let go of its replies.
			e.schedule(&p.channel)
		}
	}
	var last []datagram
	for e.ready.len() > 0 {
		last = e.collect(last)
	}
	for _, p := range peers {
		for p.oldest != nil {
			p.finish(p.oldest, nil, ErrClosed)
		}
		p.end()
	}
	for _, inbox := range e.idle {
		close(inbox)
	}
	e.idle = nil
	e.unlock()
	e.transmit(last)

	e.cancel()
	e.workers.Wait()
	e.mu.Lock()
	e.closed = true
	close(e.wake)
	e.unlock()
	e.writer.Wait() // It sends the handlers' last replies.

	e.mu.Lock()
	for _, s := range e.sessions {
		s.forget()
	}
	e.unlock()
	if e.line != nil {
		e.line.Close(e.timeout / 2)
	}
	var err error
	for _, s := range e.sockets {
		err = errors.Join(err, s.conn.Close())
	}
	e.tasks.Wait()
	return err
}

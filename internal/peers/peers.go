// Package peers sends requests to sites by name: it knows their addresses,
// encodes the messages, and reaches a service in the same process directly.
//
// [Peers] calls the service that it is told to. A client's [Router] picks one:
// its own site's, and the nearest other while that one fails. [Health] remembers
// which have failed, and probes them until they recover.
//
// Invariants:
//
//   - What a call learns of a service's health outlives the call, however short
//     its deadline. A slow answer alone is no failure, and only earns a probe.
//   - A router asks a second service beside a stalled one, never instead of it.
//   - A router believes no reply from, and sends no commit to, a service of a
//     cluster that was formed anew at the same addresses.
package peers

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/transport"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Service is one service of a site.
type Service = transport.Peer

// Local is a service in this process. It must not change the request.
type Local func(ctx context.Context, req *wire.Request) *wire.Reply

// Options says where the caller is and, for a service, how it is reached.
type Options struct {
	Cluster cluster.Config // checked
	// Self is the caller's site and, if Local is set, that service's address.
	Self    Service
	Local   Local
	Listen  string
	Handler transport.Handler
	Logger  logrus.FieldLogger
}

// Peers is one process's link to the cluster. It is safe for concurrent use.
type Peers struct {
	*transport.Endpoint
	directory
	self    Service
	local   Local
	timeout time.Duration
	skew    time.Duration
}

type networkKey struct{}

// WithNetwork makes clients and services that are opened under the returned
// context use a simulated network.
func WithNetwork(ctx context.Context, network transport.Network) context.Context {
	return context.WithValue(ctx, networkKey{}, network)
}

type skewKey struct{}

// WithClockSkew makes clients and services that are opened under the returned
// context read a wall clock that is wrong by so much.
func WithClockSkew(ctx context.Context, skew time.Duration) context.Context {
	return context.WithValue(ctx, skewKey{}, skew)
}

// Open binds a socket.
func Open(ctx context.Context, o Options) (*Peers, error) {
	network, _ := ctx.Value(networkKey{}).(transport.Network)
	endpoint, err := transport.Open(transport.Options{
		Network: network, Listen: o.Listen, Site: o.Self.Site, Cluster: o.Cluster.ID, Keys: o.Cluster.Keys,
		Timeout: o.Cluster.Timeout, WAN: o.Cluster.WAN, Handler: o.Handler, Logger: o.Logger,
	})
	if err != nil {
		return nil, err
	}
	p := &Peers{Endpoint: endpoint, self: o.Self, local: o.Local, timeout: o.Cluster.Timeout}
	p.skew, _ = ctx.Value(skewKey{}).(time.Duration)
	p.configure(o.Cluster.Sites)
	return p, nil
}

// Reload takes up a changed cluster's sites, keys and emulated WAN.
func (p *Peers) Reload(c cluster.Config) {
	p.configure(c.Sites)
	p.SetKeys(c.Keys)
	p.SetWAN(c.WAN)
}

// Self returns the caller's site and, for a service, its address.
func (p *Peers) Self() Service { return p.self }

// Home returns the caller's site.
func (p *Peers) Home() string { return p.self.Site }

// Timeout returns the silence after which a peer counts as lost.
func (p *Peers) Timeout() time.Duration { return p.timeout }

// WallClock returns this process's time of day, as entries carry it.
func (p *Peers) WallClock() time.Time { return time.Now().Add(p.skew) }

// At returns the service of a site that requests go to for now.
func (p *Peers) At(site string) Service {
	if p.local != nil && site == p.self.Site {
		return p.self
	}
	return p.current(site)
}

// Leader returns the service that asked for a lead, as the caller reaches it.
func (p *Peers) Leader(lead paxos.Lead) Service {
	if named := (Service{Site: lead.Site, Addr: lead.Address}); slices.Contains(p.Services(lead.Site), named) {
		return named
	}
	return p.At(lead.Site)
}

// Rank orders a group's members for work that one of them is to do. It is 0 at the leader,
// or without one at the first service of the first site, and counts from 1 at other members.
func (p *Peers) Rank(members txlog.Membership, lead paxos.Lead) int {
	sites := members.Sites()
	var first Service
	if slices.Contains(sites, lead.Site) {
		first = p.Leader(lead)
	} else if services := p.Services(sites[0]); len(services) > 0 {
		first = services[0]
	}
	if first == p.self {
		return 0
	}
	return 1 + slices.Index(sites, p.Home())
}

// Call sends a request to one service and waits for its reply. A reply that
// holds an error is returned as that error.
func (p *Peers) Call(ctx context.Context, to Service, req *wire.Request) (*wire.Reply, error) {
	if p.isLocal(to) {
		return p.check(to, req, p.local(ctx, req))
	}
	b, err := p.Endpoint.Call(ctx, to, laneOf(req), codec.Marshal(req))
	return p.decode(ctx, to, req, b, err)
}

// Result is what came of a request to one service.
type Result struct {
	From  Service
	Reply *wire.Reply
	Err   error
}

// Send sends a request to each site, and calls done once for each, on other
// goroutines. done must not block.
func (p *Peers) Send(ctx context.Context, sites []string, req *wire.Request, done func(Result)) {
	var encoded []byte
	for _, site := range sites {
		to := p.At(site)
		if p.isLocal(to) {
			go func() {
				reply, err := p.Call(ctx, to, req)
				done(Result{to, reply, err})
			}()
			continue
		}
		if encoded == nil {
			encoded = codec.Marshal(req)
		}
		p.send(ctx, to, p.count(site)-1, req, encoded, done)
	}
}

// Start is Call without the wait, for a service in another process. It calls
// done once, on another goroutine. done must not block.
func (p *Peers) Start(ctx context.Context, to Service, req *wire.Request, done func(Result)) {
	p.send(ctx, to, 0, req, codec.Marshal(req), done)
}

// send tries up to spares more of the site's services if the first one fails.
func (p *Peers) send(ctx context.Context, to Service, spares int, req *wire.Request, encoded []byte, done func(Result)) {
	p.Go(ctx, to, laneOf(req), encoded, func(b []byte, err error) {
		reply, err := p.decode(ctx, to, req, b, err)
		if next := p.current(to.Site); err != nil && spares > 0 && next != to && ctx.Err() == nil {
			p.send(ctx, next, spares-1, req, encoded, done)
			return
		}
		done(Result{to, reply, err})
	})
}

func (p *Peers) isLocal(to Service) bool { return p.local != nil && to == p.self }

func (p *Peers) decode(ctx context.Context, from Service, req *wire.Request, b []byte, err error) (*wire.Reply, error) {
	reply := new(wire.Reply)
	if err == nil {
		err = codec.Unmarshal(b, reply)
	}
	switch {
	case err == nil:
		return p.check(from, req, reply)
	case errors.Is(err, transport.ErrOverloaded):
		return nil, wire.Errorf(wire.Overloaded, "site %s: %v", from.Site, err)
	case ctx.Err() == nil:
		p.pass(from)
	}
	return nil, fmt.Errorf("site %s: %w", from.Site, err)
}

func (p *Peers) check(from Service, req *wire.Request, reply *wire.Reply) (*wire.Reply, error) {
	switch {
	case reply.Error == nil && reply.Answers(req):
		return reply, nil
	case reply.Error == nil:
		return nil, fmt.Errorf("site %s: %w", from.Site, codec.ErrMalformed)
	case reply.Error.Code == wire.Unavailable:
		p.pass(from)
		return nil, fmt.Errorf("site %s: %w", from.Site, reply.Error)
	}
	return nil, reply.Error
}

// The transport gives these lanes a meaning of its own.
var (
	_ = [1]struct{}{}[transport.Lane(wire.ReadLane)-transport.ClientLanes]
	_ = [1]struct{}{}[transport.Lane(wire.OpeningLane)-transport.OpeningLane]
	_ = [1]struct{}{}[transport.Lane(wire.WaitingLane)-transport.WaitingLane]
)

func laneOf(r *wire.Request) transport.Lane { return transport.Lane(r.Kind().Needs().Lane) }

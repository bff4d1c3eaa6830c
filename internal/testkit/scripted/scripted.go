// Package scripted gives a unit test real [peers.Peers] whose sites answer as the test
// says. It runs on simnet, in the virtual time of testing/synctest.
//
// The part under test is at site a, and reaches that site within the process, as a
// service does. The other sites are b and c.
//
// Invariants:
//   - A site that has no script refuses every request as unavailable.
//   - A request is recorded before its script runs, and a script may block.
package scripted

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/invariant"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

const (
	// Home is the site of the part under test.
	Home = "a"
	// Sibling names, in place of a site, the service that [Sites.AddSibling] starts.
	Sibling = "a2"
	// Timeout is the cluster's.
	Timeout = 2 * time.Second
	// RoundTrip is that between any two sites, until the test changes it.
	RoundTrip = 2 * time.Millisecond
)

// Script answers the requests to a site. It may run on several goroutines at once.
type Script func(site string, req *wire.Request) *wire.Reply

// Sites is the three sites of one test. It is safe for concurrent use.
type Sites struct {
	T *testing.T
	// Net has a host for each site, of the same name.
	Net *simnet.Net
	// Peers is the link of the part under test.
	Peers *peers.Peers

	config cluster.Config

	mu      sync.Mutex
	scripts map[string]Script
	asked   map[string][]*wire.Request
}

// Run gives a test sites that have no scripts yet.
func Run(t *testing.T, test func(*Sites)) {
	t.Helper()
	invariant.Enable()
	synctest.Test(t, func(t *testing.T) {
		s := &Sites{T: t, Net: simnet.New(1), scripts: map[string]Script{}, asked: map[string][]*wire.Request{}}
		s.Net.SetDefault(simnet.Faults{Delay: RoundTrip / 2})
		// Virtual time stops with the test, and a script that still sleeps would fail it.
		t.Cleanup(func() { time.Sleep(time.Hour) })
		config := cluster.New(nil)
		config.Timeout = Timeout
		for _, site := range Members().Sites() {
			config.Sites = append(config.Sites, cluster.Site{Name: site, Addresses: []string{Service(site).Addr}})
		}
		s.config = config
		for _, site := range Members().Sites() {
			if p := s.open(site, Service(site)); site == Home {
				s.Peers = p
			}
		}
		test(s)
	})
}

// AddSibling gives [Home] a second service.
func (s *Sites) AddSibling() {
	sibling := peers.Service{Site: Home, Addr: Service(Sibling).Addr}
	s.config.Sites[0].Addresses = []string{Service(Home).Addr, sibling.Addr}
	s.open(Sibling, sibling)
	s.Peers.Reload(s.config)
}

func (s *Sites) open(site string, self peers.Service) *peers.Peers {
	p, err := peers.Open(peers.WithNetwork(s.T.Context(), s.Net.Host(site)), peers.Options{
		Cluster: s.config, Self: self, Listen: self.Addr,
		Local: func(_ context.Context, req *wire.Request) *wire.Reply { return s.answer(site, req) },
		Handler: func(_ context.Context, _ string, request []byte) []byte {
			req := new(wire.Request)
			if err := codec.Unmarshal(request, req); err != nil {
				s.T.Errorf("site %s got a request that does not decode: %v", site, err)
			}
			return codec.Marshal(s.answer(site, req))
		},
	})
	if err != nil {
		s.T.Fatal(err)
	}
	s.T.Cleanup(func() { _ = p.Close() }) // a simulated socket has nothing to lose
	return p
}

func (s *Sites) answer(site string, req *wire.Request) *wire.Reply {
	s.mu.Lock()
	s.asked[site] = append(s.asked[site], req)
	script := s.scripts[site]
	s.mu.Unlock()
	if script == nil {
		return Refusal(wire.Unavailable)
	}
	return script(site, req)
}

// Script replaces the script of each of the sites.
func (s *Sites) Script(script Script, sites ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, site := range sites {
		s.scripts[site] = script
	}
}

// Reply has each of the sites answer every request alike.
func (s *Sites) Reply(reply *wire.Reply, sites ...string) {
	s.Script(func(string, *wire.Request) *wire.Reply { return reply }, sites...)
}

// Asked returns the requests of one kind that a site has had, in order.
func (s *Sites) Asked(site string, kind wire.Kind) (requests []*wire.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, req := range s.asked[site] {
		if req.Kind() == kind {
			requests = append(requests, req)
		}
	}
	return requests
}

// SetRoundTrip changes the round trip from [Home] to a site.
func (s *Sites) SetRoundTrip(site string, roundTrip time.Duration) {
	s.Net.Set(Home, site, simnet.Faults{Delay: roundTrip / 2})
	s.Net.Set(site, Home, simnet.Faults{Delay: roundTrip / 2})
}

// Within returns a context that ends after d.
func (s *Sites) Within(d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(s.T.Context(), d)
	s.T.Cleanup(cancel)
	return ctx
}

// Service returns the one service of a site.
func Service(site string) peers.Service { return peers.Service{Site: site, Addr: site + ":7000"} }

// Voter returns the incarnation of a site that is in [Members].
func Voter(site string) txlog.Voter { return txlog.Voter{Site: site, Incarnation: 1} }

// Members returns the three sites as a first membership.
func Members() txlog.Membership {
	return txlog.Membership{Epoch: 1, Members: []txlog.Member{{Voter: Voter("a")}, {Voter: Voter("b")}, {Voter: Voter("c")}}}
}

// Refusal returns a reply that holds an error.
func Refusal(code wire.Code) *wire.Reply {
	return &wire.Reply{Error: &wire.Error{Code: code, Message: "refused by the script"}}
}

// Grant is the script of a member that has no votes to report, and gives every promise
// and vote that it is asked for.
func Grant(site string, req *wire.Request) *wire.Reply {
	answer := &paxos.Answer{Result: paxos.Granted, Voter: Voter(site)}
	switch {
	case req.Prepare != nil:
		answer.Ballot = req.Prepare.Lead.Ballot
	case req.Accept != nil:
		answer.Ballot = req.Accept.Lead.Ballot
	}
	return &wire.Reply{Answer: answer, Standing: &wire.Standing{Voter: Voter(site)}, Chain: &txlog.Chain{}}
}

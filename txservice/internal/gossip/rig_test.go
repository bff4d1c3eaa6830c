package gossip

import (
	"errors"
	"maps"
	"sync"
	"sync/atomic"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// fakeSite is site a, with its groups, as gossip sees them.
type fakeSite struct {
	members atomic.Pointer[txlog.Membership]
	unready atomic.Bool
	// heard counts the peers' descriptions that it took in.
	heard atomic.Int64

	mu       sync.Mutex
	expected map[txlog.Group]txlog.Position
}

func newSite() *fakeSite {
	s := &fakeSite{expected: map[txlog.Group]txlog.Position{}}
	s.members.Store(new(scripted.Members()))
	return s
}

func (s *fakeSite) Voter() txlog.Voter        { return scripted.Voter(scripted.Home) }
func (s *fakeSite) Members() txlog.Membership { return *s.members.Load() }
func (s *fakeSite) Describe() *wire.Site      { return &wire.Site{Voter: s.Voter(), Members: s.Members()} }
func (s *fakeSite) Problem() string           { return "" }
func (s *fakeSite) Hear(*wire.Site)           { s.heard.Add(1) }
func (s *fakeSite) Ready() bool               { return !s.unready.Load() }

func (s *fakeSite) CheckPeer(at peers.Service, peer *wire.Site) error {
	if peer.Voter.Site != at.Site {
		return errors.New("another site answers there")
	}
	return nil
}

func (s *fakeSite) Expect(name txlog.Group, decided txlog.Position) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.expected[name] = decided
}

func (s *fakeSite) expects(want map[txlog.Group]txlog.Position) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Equal(s.expected, want)
}

// membership returns one whose sites each bring their address.
func membership(epoch txlog.Epoch, sites ...string) txlog.Membership {
	m := txlog.Membership{Epoch: epoch}
	for _, site := range sites {
		m.Members = append(m.Members, txlog.Member{Voter: scripted.Voter(site), Addresses: []string{scripted.Service(site).Addr}})
	}
	return m
}

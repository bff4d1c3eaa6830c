package upgrade

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
	"github.com/paxoscp/paxoscp/internal/testkit/virtual"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// The releases, by the newest level that each supports.
const (
	old     wire.Level = 1
	current wire.Level = 2
	future  wire.Level = 3
)

const (
	timeout = cluster.DefaultTimeout
	// delay is that of a datagram between any two hosts.
	delay = 20 * time.Millisecond
	// settled is long enough for an abandoned upgrade to be withdrawn everywhere.
	settled = 15 * timeout
)

// script is a cluster of the sites a, b and c in virtual time.
type script struct {
	*virtual.Cluster
	probe *peers.Peers
}

// play starts no service. Each site has so many.
func play(t *testing.T, services int, steps func(*script)) {
	options := virtual.Options{Seed: 1, Services: services, Patience: time.Minute, OnHalt: func(string, error) {}}
	virtual.Run(t, options, func(c *virtual.Cluster) {
		c.Net.SetDefault(simnet.Faults{Delay: delay})
		c.List(sites...)
		probe, err := peers.Open(c.On("probe"), peers.Options{Cluster: c.Config, Self: peers.Service{Site: "a"}})
		c.Must(err)
		defer probe.Close()
		steps(&script{c, probe})
	})
}

// sweep plays a race once for each moment, and fails unless it has seen every ending.
func sweep(t *testing.T, services int, span time.Duration, race func(s *script, moment time.Duration) string, endings ...string) {
	seen := map[string]int{}
	for moment := time.Duration(0); moment <= span; moment += span / 24 {
		t.Run(fmt.Sprint(moment), func(t *testing.T) { play(t, services, func(s *script) { seen[race(s, moment)]++ }) })
	}
	t.Log(seen)
	for _, ending := range endings {
		if seen[ending] == 0 {
			t.Errorf("no run ended with %q, so the sweep misses a part of the race", ending)
		}
	}
}

// try kills the service on a host, if there is one, and starts that of a release.
func (s *script) try(host string, release wire.Level) error {
	s.Kill(host)
	site := virtual.SiteOf(host)
	if s.Disks[site] == nil {
		s.NewDisk(site)
	}
	return s.StartWith(wire.WithSupport(s.Context(), release), host, s.Disks[site].Open(), s.Config)
}

// run is try for all services of some sites, which must start.
func (s *script) run(release wire.Level, sites ...string) {
	s.T.Helper()
	for _, site := range sites {
		for _, host := range s.Hosts(site) {
			s.Must(s.try(host, release))
		}
	}
}

// rollForward leaves a cluster at level 1 whose services all support level 2.
func (s *script) rollForward() {
	s.run(old, sites...)
	s.AwaitReady(sites...)
	s.commit()
	s.run(current, sites...)
	s.Eventually("the cluster can be upgraded", func() bool { return s.status().CanUpgrade() })
	s.commit()
}

func (s *script) commit() txclient.Result {
	s.T.Helper()
	client := s.ClientOn("client", "a")
	defer client.Close()
	result, err := client.Transact(s.Context(), "g", func(tx *txclient.Tx) error { return tx.Put("k", "a", nil) })
	s.Must(err)
	return result
}

// operator is a new run of an operator's command.
func (s *script) operator() *admin.Admin {
	a, err := admin.Open(s.On("operator"), s.Config, "", nil)
	s.Must(err)
	s.T.Cleanup(func() { a.Close() })
	return a
}

func (s *script) status() *admin.Status {
	a := s.operator()
	defer a.Close()
	status, err := a.Status(s.Context())
	s.Must(err)
	return status
}

func (s *script) upgrade() error { return s.startUpgrade(s.Context())() }

func (s *script) startUpgrade(ctx context.Context) (wait func() error) {
	a := s.operator()
	return background(func() error {
		_, err := a.Upgrade(ctx)
		return err
	})
}

func background(work func() error) (wait func() error) {
	done := make(chan error, 1)
	go func() { done <- work() }()
	return func() error { return <-done }
}

// call sends a request past the checks of the operator's commands.
func (s *script) call(host string, req wire.Request) (*wire.Reply, error) {
	return s.probe.Call(s.Context(), peers.Service{Site: virtual.SiteOf(host), Addr: virtual.Address(host)}, &req)
}

func (s *script) ask(host string, req wire.Request) *wire.Reply {
	s.T.Helper()
	reply, err := s.call(host, req)
	s.Must(err)
	return reply
}

func (s *script) hello(host string) *wire.Site {
	s.T.Helper()
	return s.ask(host, wire.Request{Hello: &wire.Hello{}}).Site
}

// format reads the first field of a store's identity, as every release does.
func (s *script) format(site string) wire.Level {
	store := s.Disks[site].Clone().Open()
	defer store.Close()
	record, err := store.Load(s.Context(), "site")
	s.Must(err)
	return wire.Level(record.Head[1])
}

// expectLevel checks the cluster's level, and that the sites' stores are marked for just that.
func (s *script) expectLevel(want wire.Level, sites ...string) {
	s.T.Helper()
	if got := s.status().Level; got.Reached() != want || got.Next != 0 && want == old {
		s.T.Errorf("the cluster's record is %+v, want level %d", got, want)
	}
	for _, site := range sites {
		if got := s.format(site); got != want {
			s.T.Errorf("the store of %s has format %d, want %d", site, got, want)
		}
	}
}

func (s *script) expectError(err error, texts ...string) {
	s.T.Helper()
	for _, text := range texts {
		if err == nil || !strings.Contains(err.Error(), text) {
			s.T.Errorf("got %v, want an error that says %q", err, text)
		}
	}
}

func (s *script) expectRefused(err error, texts ...string) {
	s.T.Helper()
	if !errors.Is(err, admin.ErrRefused) {
		s.T.Errorf("got %v, want a refusal", err)
	}
	s.expectError(err, texts...)
}

// halted waits for a service to stop by itself, and returns why it did.
func (s *script) halted(host string) error {
	s.T.Helper()
	select {
	case <-s.Service(host).Done():
	case <-time.After(settled):
		s.T.Fatalf("%s still runs", host)
	}
	return s.Service(host).Close()
}

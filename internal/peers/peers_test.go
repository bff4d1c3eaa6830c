package peers

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// rig is a client in site b, and services whose replies a test dictates.
type rig struct {
	*Router
	t       *testing.T
	network *simnet.Net

	mu      sync.Mutex
	replies map[string]wire.Reply
	// delays says how long each host takes over a request, and probeDelays over a probe.
	delays, probeDelays map[string]time.Duration
	asked               []string
	probes              map[string]int
}

var (
	begin  = &wire.Request{Group: "g", Begin: &wire.Begin{}}
	commit = &wire.Request{Group: "g", Commit: &wire.Commit{}}
)

func withRig(t *testing.T, script func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		network := simnet.New(1)
		network.SetDefault(simnet.Faults{Delay: time.Millisecond})
		config := cluster.New([]cluster.Site{{Name: "a", Addresses: []string{"a0:1"}}, {Name: "b", Addresses: []string{"b0:1", "b1:1"}}})
		open := func(host string, o Options) *Peers {
			o.Cluster = config
			p, err := Open(WithNetwork(t.Context(), network.Host(host)), o)
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { _ = p.Close() })
			return p
		}
		r := &rig{
			t: t, network: network, replies: map[string]wire.Reply{}, probes: map[string]int{},
			delays: map[string]time.Duration{}, probeDelays: map[string]time.Duration{},
		}
		for _, host := range []string{"a0", "b0", "b1", "c0"} {
			r.replies[host] = wire.Reply{Chain: &txlog.Chain{}}
			open(host, Options{Self: Service{Site: host[:1]}, Listen: host + ":1", Handler: r.handler(host)})
		}
		r.Router = NewRouter(t.Context(), open("client", Options{Self: Service{Site: "b"}}))
		script(r)
	})
}

func (r *rig) handler(host string) func(context.Context, string, []byte) []byte {
	return func(ctx context.Context, _ string, request []byte) []byte {
		var delay time.Duration
		r.mu.Lock()
		reply := r.replies[host]
		switch {
		case slices.Equal(request, codec.Marshal(begin)), slices.Equal(request, codec.Marshal(commit)):
			r.asked = append(r.asked, host)
			delay = r.delays[host]
		case slices.Equal(request, codec.Marshal(wire.NewProbe())):
			r.probes[host]++
			delay = r.probeDelays[host]
		case reply.Site == nil: // A Hello is answered whatever else is not.
			reply = wire.Reply{Site: &wire.Site{Formed: true}}
		}
		r.mu.Unlock()
		_ = Sleep(ctx, delay) // The test is over if it is cut short.
		return codec.Marshal(&reply)
	}
}

func (r *rig) set(reply wire.Reply, hosts ...string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, host := range hosts {
		r.replies[host] = reply
	}
}

func refusal(code wire.Code) wire.Reply {
	return wire.Reply{Error: &wire.Error{Code: code, Message: "no"}}
}

// expectRoute makes a request, checks who was asked and returns the error.
func (r *rig) expectRoute(want ...string) error {
	r.t.Helper()
	_, err := r.Do(r.t.Context(), begin)
	r.expectAsked(want...)
	return err
}

// expectAsked checks who was asked since the last check.
func (r *rig) expectAsked(want ...string) {
	r.t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Equal(r.asked, want) {
		r.t.Errorf("asked %v, want %v", r.asked, want)
	}
	r.asked = nil
}

func TestRouterFailsOverWithinItsSiteFirstAndReturns(t *testing.T) {
	withRig(t, func(r *rig) {
		err := r.expectRoute("b0")
		r.set(refusal(wire.Unavailable), "b0")
		r.set(wire.Reply{}, "b1") // which lacks what was asked for
		err = errors.Join(err, r.expectRoute("b0", "b1", "a0"), r.expectRoute("a0"))

		r.set(wire.Reply{Chain: &txlog.Chain{}}, "b1")
		time.Sleep(cluster.DefaultTimeout)
		err = errors.Join(err, r.expectRoute("a0"))
		time.Sleep(cluster.DefaultTimeout)
		if err := errors.Join(err, r.expectRoute("b1")); err != nil {
			r.t.Error(err)
		}
	})
}

func TestRouterNamesEverySiteThatFailed(t *testing.T) {
	withRig(t, func(r *rig) {
		r.set(refusal(wire.Unavailable), "a0", "b0", "b1")
		if err := r.expectRoute("b0", "b1", "a0"); err == nil || !strings.Contains(err.Error(), "site b: no; site a: no") {
			r.t.Errorf("got %v", err)
		}
	})
}

func TestRouterDoesNotPassOnWhatOthersWouldRepeat(t *testing.T) {
	withRig(t, func(r *rig) {
		for code, tries := range map[wire.Code]int{wire.TooOld: 1, wire.Invalid: 1, wire.Overloaded: 10} {
			r.set(refusal(code), "b0")
			if err := r.expectRoute(slices.Repeat([]string{"b0"}, tries)...); err == nil || wire.CodeOf(err) != code {
				r.t.Errorf("got %v, want code %d", err, code)
			}
		}
	})
}

func TestRouterFollowsAChangeOfSites(t *testing.T) {
	withRig(t, func(r *rig) {
		members := txlog.Membership{Epoch: 2, Members: []txlog.Member{{Voter: txlog.Voter{Site: "c"}, Addresses: []string{"c0:1"}}}}
		r.set(wire.Reply{Epoch: 2, Chain: &txlog.Chain{}, Site: &wire.Site{Formed: true, Members: members}}, "b0")
		err := r.expectRoute("b0")
		time.Sleep(time.Second)
		if err := errors.Join(err, r.expectRoute("c0")); err != nil {
			r.t.Error(err)
		}
	})
}

func TestFileBeatsTheLogAndALaterEpochAnEarlier(t *testing.T) {
	var d directory
	d.configure([]cluster.Site{{Name: "a", Addresses: []string{"file"}}})
	for _, m := range []struct {
		epoch   txlog.Epoch
		address string
	}{{2, "second"}, {4, "fourth"}, {3, "third"}} {
		d.Meet(txlog.Membership{Epoch: m.epoch, Members: []txlog.Member{
			{Voter: txlog.Voter{Site: "a"}, Addresses: []string{m.address}}, {Voter: txlog.Voter{Site: "b"}, Addresses: []string{m.address}},
		}})
	}
	if a, b := d.current("a").Addr, d.current("b").Addr; a != "file" || b != "fourth" {
		t.Errorf("a is at %s and b at %s", a, b)
	}
}

func TestManyFailuresOfOneServicePassOneTurn(t *testing.T) {
	var d directory
	d.configure([]cluster.Site{{Name: "a", Addresses: []string{"first", "second"}}})
	failed := d.current("a")
	d.pass(failed)
	d.pass(failed)
	if got := d.current("a").Addr; got != "second" {
		t.Errorf("it is the turn of %s", got)
	}
}

func TestBackoffStaysWithinItsBound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pause := Backoff{Bound: time.Second, Max: 5 * time.Second}
		for _, bound := range []time.Duration{1, 2, 4, 5, 5} {
			start, had := time.Now(), pause.Bound
			if err := pause.Wait(t.Context()); err != nil || had != bound*time.Second || time.Since(start) > had {
				t.Errorf("waited %v of %v: %v", time.Since(start), had, err)
			}
		}
	})
}

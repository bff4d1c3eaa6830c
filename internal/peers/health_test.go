package peers

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/wire"
)

const timeout = cluster.DefaultTimeout

// delay sets how long the hosts take over a request and over a probe.
func (r *rig) delay(request, probe time.Duration, hosts ...string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, host := range hosts {
		r.delays[host], r.probeDelays[host] = request, probe
	}
}

func (r *rig) probesOf(host string) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.probes[host]
}

// askedOnly reports whether no other host was asked.
func (r *rig) askedOnly(host string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return !slices.ContainsFunc(r.asked, func(asked string) bool { return asked != host })
}

func (r *rig) doWithin(limit time.Duration) error { return r.askWithin(limit, begin) }

func (r *rig) askWithin(limit time.Duration, req *wire.Request) error {
	ctx, cancel := context.WithTimeout(r.t.Context(), limit)
	defer cancel()
	_, err := r.Do(ctx, req)
	return err
}

// hammer has many callers commit with a short deadline, for ten timeouts.
func (r *rig) hammer() {
	var callers sync.WaitGroup
	for range 20 {
		callers.Go(func() {
			for range 100 {
				next := time.Now().Add(timeout / 10)
				_ = r.askWithin(timeout/10, commit) // Most are meant to fail.
				time.Sleep(time.Until(next))
			}
		})
	}
	callers.Wait()
}

func TestAnsweredCallsCostNoProbe(t *testing.T) {
	withRig(t, func(r *rig) {
		r.hammer()
		if n := r.probesOf("b0"); n > 0 {
			r.t.Errorf("%d probes", n)
		}
	})
}

func TestBusyServiceKeepsItsCommitsAndGetsFewProbes(t *testing.T) {
	for name, makeBusy := range map[string]func(*rig){
		"slow":       func(r *rig) { r.delay(3*timeout, timeout/4, "b0") },
		"overloaded": func(r *rig) { r.set(refusal(wire.Overloaded), "b0") },
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(r *rig) {
				makeBusy(r)
				r.hammer()
				_ = r.doWithin(10 * timeout) // It fails under overload.
				if n := r.probesOf("b0"); !r.askedOnly("b0") || n == 0 || n > 2*20 {
					r.t.Errorf("%d probes in up to 20 timeouts; asked only b0: %t", n, r.askedOnly("b0"))
				}
			})
		})
	}
}

func TestFullAdmissionQueueIsNoFailure(t *testing.T) {
	withRig(t, func(r *rig) {
		r.delay(4*timeout, 0, "b0")
		var callers sync.WaitGroup
		for range 2200 { // Queueing starts at 2,048.
			callers.Go(func() {
				if err := r.doWithin(time.Minute); err != nil {
					r.t.Error(err)
				}
			})
		}
		callers.Wait()
		if !r.askedOnly("b0") || r.probesOf("b0") == 0 {
			r.t.Errorf("%d probes; asked only b0: %t", r.probesOf("b0"), r.askedOnly("b0"))
		}
	})
}

// The transport of a service whose handlers are stuck says "working" for ever.
func TestStuckServiceLosesItsCallsAndHasOneProbeOpen(t *testing.T) {
	withRig(t, func(r *rig) {
		r.delay(time.Hour, time.Hour, "b0", "b1")
		start := time.Now()
		if _, err := r.Do(r.t.Context(), begin); err != nil || time.Since(start) > 5*timeout {
			r.t.Errorf("got %v after %v", err, time.Since(start))
		}
		r.mu.Lock()
		r.asked = nil
		r.mu.Unlock()
		r.hammer()
		if n := r.probesOf("b0"); n != 1 || !r.askedOnly("a0") {
			r.t.Errorf("%d probes; asked only a0: %t", n, r.askedOnly("a0"))
		}
	})
}

func TestSilentServiceLosesItsTurnInItsSite(t *testing.T) {
	withRig(t, func(r *rig) {
		r.network.Kill("b0")
		if err := r.doWithin(timeout / 4); err != nil {
			r.t.Error(err)
		}
		if got := r.peers.At("b").Addr; got != "b1:1" {
			r.t.Errorf("it is the turn of %s", got)
		}
	})
}

func TestCallAnyWaitsOnceForASickSite(t *testing.T) {
	for name, fault := range map[string]func(*rig){
		"dead":     func(r *rig) { r.network.Kill("a0") },
		"hung":     func(r *rig) { r.delay(time.Hour, time.Hour, "a0") },
		"crawling": func(r *rig) { r.delay(timeout/2, 0, "a0") },
		"erring":   func(r *rig) { r.set(refusal(wire.Unavailable), "a0"); r.delay(timeout/5, 0, "a0") },
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(r *rig) {
				fault(r)
				for _, limit := range []time.Duration{timeout / 3, timeout / 100, timeout / 100} {
					start := time.Now()
					got := r.health.CallAny(r.t.Context(), r.health.Nearest([]string{"a", "b"}), begin, func(*wire.Reply) bool { return true })
					if got.Err != nil || got.From.Site != "b" || time.Since(start) > limit {
						r.t.Errorf("got %v from %v after %v", got.Err, got.From, time.Since(start))
					}
					time.Sleep(2 * timeout)
				}
			})
		})
	}
}

func TestCallAnySaysWhyNoSiteHasIt(t *testing.T) {
	withRig(t, func(r *rig) {
		ask := func() error {
			return r.health.CallAny(r.t.Context(), []string{"a", "b"}, begin, func(*wire.Reply) bool { return false }).Err
		}
		if err := ask(); !errors.Is(err, ErrNoSource) {
			r.t.Errorf("got %v", err)
		}
		r.set(refusal(wire.TooOld), "a0")
		if err := ask(); wire.CodeOf(err) != wire.TooOld {
			r.t.Errorf("got %v", err)
		}
		r.expectAsked("a0", "b0", "a0", "b0")
	})
}

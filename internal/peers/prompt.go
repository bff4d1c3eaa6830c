package peers

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/wire"
)

// This file serves a proposer, whose requests a sound site answers promptly from
// its own store, and which can do without any one site.

// Prompt returns a service of the site that is worth waiting for. If there is
// none, it returns false and the one whose turn it is.
func (h *Health) Prompt(site string) (Service, bool) {
	turn := h.peers.At(site)
	if h.prompt(turn) {
		return turn, true
	}
	for _, s := range h.peers.Services(site) {
		if h.prompt(s) {
			return s, true
		}
	}
	return turn, false
}

func (h *Health) prompt(s Service) bool {
	c := h.of(s)
	return c.failedAt.IsZero() && !time.Now().Before(c.avoidUntil) && !h.peers.Lost(s)
}

// Nearest sorts sites: the prompt ones first, and then by distance.
func (h *Health) Nearest(sites []string) []string {
	rank := map[string]time.Duration{}
	for _, site := range sites {
		s, prompt := h.Prompt(site)
		rank[site], _ = h.peers.RTT(s)
		if !prompt {
			rank[site] += time.Hour
		}
	}
	return slices.SortedStableFunc(slices.Values(sites), func(a, b string) int { return cmp.Compare(rank[a], rank[b]) })
}

// Allowance is how long a prompt answer may take. It is well below the timeout,
// so that a site which has just gone down costs less than that.
func (h *Health) Allowance(ctx context.Context, s Service) time.Duration {
	rtt, _ := h.peers.RTT(s)
	return min(h.silenceLimit(ctx), h.peers.timeout/4) + 2*rtt
}

// Overdue records that a service has not answered within its allowance.
func (h *Health) Overdue(s Service, allowance time.Duration) {
	if !h.failIfSilent(s, allowance) {
		h.avoid(s)
	}
}

// avoid has the site's services probed, and keeps commits from waiting for them
// even if they pass. Their clients stay.
func (h *Health) avoid(s Service) {
	for _, sibling := range h.peers.allServices(s.Site) {
		h.edit(sibling, func(c *condition) { c.avoidUntil = time.Now().Add(avoidTimeouts * h.peers.timeout) })
	}
	h.probeSite(s.Site)
}

// CallPromptly is a call that gives up after the service's allowance.
func (h *Health) CallPromptly(ctx context.Context, to Service, req *wire.Request) (*wire.Reply, error) {
	allowance := h.Allowance(ctx, to)
	allowed, cancel := context.WithTimeout(ctx, allowance)
	defer cancel()
	reply, err := h.peers.Call(allowed, to, req)
	switch {
	case err == nil:
	case ctx.Err() == nil && allowed.Err() != nil:
		h.Overdue(to, allowance)
	default:
		h.noteError(ctx, to, err)
	}
	return reply, err
}

func (h *Health) noteError(ctx context.Context, from Service, err error) {
	switch {
	case ctx.Err() != nil:
		h.probeSite(from.Site)
	case !isRefusal(err):
		h.fail(from)
	case wire.CodeOf(err) == wire.Unavailable:
		h.avoid(from)
	}
}

// ErrNoSource means that no site had what [Health.CallAny] asked for.
var ErrNoSource = errors.New("no site has it")

// CallAny asks the sites in turn, and returns the first reply that is usable. It
// asks the next as soon as one is overdue, and goes on listening to both. Its error
// is [ErrNoSource], unless a site said that the position is too old.
func (h *Health) CallAny(ctx context.Context, sites []string, req *wire.Request, usable func(*wire.Reply) bool) Result {
	if len(sites) == 0 || ctx.Err() != nil {
		return Result{Err: ErrNoSource}
	}
	to, _ := h.Prompt(sites[0])
	allowance := h.Allowance(ctx, to)
	overdue := func() bool {
		if h.peers.Receiving(to) {
			return false
		}
		h.Overdue(to, allowance)
		return true
	}
	rest := startHedge(ctx, allowance, overdue, func(ctx context.Context) Result { return h.CallAny(ctx, sites[1:], req, usable) })
	defer rest.stop()

	reply, err := h.peers.Call(rest.ctx, to, req)
	if err == nil && usable(reply) {
		return Result{From: to, Reply: reply}
	}
	if err != nil {
		h.noteError(rest.ctx, to, err)
	}
	result := rest.wait()
	if result.Err != nil && err != nil && wire.CodeOf(err) == wire.TooOld {
		result.Err = err
	}
	return result
}

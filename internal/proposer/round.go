package proposer

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// maxLinger bounds Paxos-CP's wait for promises beyond a majority.
const maxLinger = 50 * time.Millisecond

// round gathers the answers to one prepare or accept.
type round struct {
	*attempt
	*paxos.Tally
	start   time.Time
	results <-chan peers.Result
	// pending lists the sites that have not answered.
	pending []string

	values []txlog.Value
	// decided is the answer of a site that has the position in its log.
	decided   *peers.Result
	contended bool
	// outbid is set if a higher ballot would overcome one of the refusals.
	outbid bool
	causes []string
}

func (a *attempt) newRound(ballot paxos.Ballot) *round {
	return &round{attempt: a, Tally: paxos.NewTally(a.chain.Members, ballot), start: time.Now()}
}

// run asks the sites, and returns nil as soon as a majority has granted the
// request or the position turns out to be decided.
func (r *round) run(ctx context.Context, sites []string, req *wire.Request) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	r.results, r.pending = r.Peers.Ask(r.Life, sites, req), slices.Clone(sites)
	var overdue <-chan time.Time
	for !r.Won() && r.decided == nil {
		if r.contended && r.Lost() {
			return errContended
		}
		if r.Lost() || len(r.pending) == 0 {
			return fmt.Errorf("no majority of sites answers: %s", strings.Join(r.causes, "; "))
		}
		// A higher ballot may win without the sites that are late.
		if r.outbid && overdue == nil {
			overdue = time.After(r.allowance(ctx))
		}
		select {
		case result := <-r.results:
			r.add(result)
		case <-overdue:
			for _, site := range r.pending {
				r.Health.Overdue(r.Peers.At(site), time.Since(r.start))
			}
			return errContended
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// allowance is how long the pending sites may take.
func (r *round) allowance(ctx context.Context) (longest time.Duration) {
	for _, site := range r.pending {
		longest = max(longest, r.Health.Allowance(ctx, r.Peers.At(site)))
	}
	return longest
}

// linger gives the remaining sites a moment, since their promises may show that
// a vote was not chosen, or that it was.
func (r *round) linger(ctx context.Context) {
	timer := time.NewTimer(min(time.Since(r.start)/2+time.Millisecond, maxLinger))
	defer timer.Stop()
	for r.decided == nil && r.Choose(r.position, true).Step == paxos.Forced && slices.ContainsFunc(r.pending, r.prompt) {
		select {
		case result := <-r.results:
			r.add(result)
		case <-timer.C:
			return
		case <-ctx.Done():
			return
		}
	}
}

func (r *round) add(result peers.Result) {
	site := result.From.Site
	r.pending = slices.DeleteFunc(r.pending, func(s string) bool { return s == site })
	if result.Err != nil {
		r.Add(site, paxos.Answer{})
		r.causes = append(r.causes, result.Err.Error())
		return
	}
	answer := result.Reply.Answer
	r.Add(site, *answer)
	r.highest = r.highest.Max(answer.Highest)
	r.values = append(r.values, result.Reply.Values...)
	switch answer.Result {
	case paxos.Decided:
		r.decided = &result
	case paxos.Outbid, paxos.Full:
		r.contended = true
		r.outbid = r.outbid || answer.Result == paxos.Outbid
		// A sick site is not worth waiting for now, unless it may be needed.
		for _, other := range r.pending {
			if r.Peers.Down(other) || r.outbid && !r.prompt(other) {
				r.Add(other, paxos.Answer{})
			}
		}
	case paxos.Stranger:
		r.causes = append(r.causes, fmt.Sprintf("site %s does not vote at position %d", site, r.position))
	}
}

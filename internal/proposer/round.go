package proposer

import (
	"context"
	"errors"
	"fmt"
	"slices"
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
	start time.Time
	poll  *peers.Poll

	values []txlog.Value
	// decided is the answer of a site that has the position in its log.
	decided   *peers.Result
	contended bool
	// outbid is set if a higher ballot would overcome one of the refusals.
	outbid bool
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
	r.poll = r.Peers.Poll(r.Life, sites, req)
	if !r.over() {
		err := r.poll.Gather(ctx, func(result peers.Result) bool { return r.add(result) || r.outbid })
		if err != nil {
			return err
		}
	}
	if !r.over() {
		if err := r.awaitLateSites(ctx); err != nil {
			return err
		}
	}
	switch {
	case r.Won() || r.decided != nil:
		return nil
	case r.contended:
		return errContended
	}
	return r.poll.NoMajority()
}

func (r *round) over() bool { return r.Won() || r.Lost() || r.decided != nil }

// awaitLateSites goes on with a round that was outbid, but not for long: a higher
// ballot may win without the sites that are late.
func (r *round) awaitLateSites(ctx context.Context) error {
	allowed, cancel := context.WithTimeout(ctx, r.allowance(ctx))
	defer cancel()
	err := r.poll.Gather(allowed, r.add)
	if !errors.Is(err, context.DeadlineExceeded) || ctx.Err() != nil {
		return err
	}
	for _, site := range r.poll.Pending() {
		r.Health.Overdue(r.Peers.At(site), time.Since(r.start))
	}
	return errContended
}

// allowance is how long the pending sites may take.
func (r *round) allowance(ctx context.Context) (longest time.Duration) {
	for _, site := range r.poll.Pending() {
		longest = max(longest, r.Health.Allowance(ctx, r.Peers.At(site)))
	}
	return longest
}

// linger gives the remaining sites a moment, since their promises may show that
// a vote was not chosen, or that it was.
func (r *round) linger(ctx context.Context) {
	inDoubt := func() bool {
		return r.decided == nil && r.Choose(r.position, true).Step == paxos.Forced && slices.ContainsFunc(r.poll.Pending(), r.prompt)
	}
	if !inDoubt() {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, min(time.Since(r.start)/2+time.Millisecond, maxLinger))
	defer cancel()
	_ = r.poll.Gather(ctx, func(result peers.Result) bool { // the promises so far will do
		r.add(result)
		return !inDoubt()
	})
}

// add counts a site's answer, and reports whether the round is over.
func (r *round) add(result peers.Result) bool {
	site := result.From.Site
	if result.Err != nil {
		r.Add(site, paxos.Answer{})
		return r.over()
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
		for _, other := range r.poll.Pending() {
			if r.Peers.Down(other) || r.outbid && !r.prompt(other) {
				r.Add(other, paxos.Answer{})
			}
		}
	case paxos.Stranger:
		r.poll.Object(fmt.Sprintf("site %s does not vote at position %d", site, r.position))
	}
	return r.over()
}

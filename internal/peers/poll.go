package peers

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// ErrNoMajority means that too many sites failed, or said no.
var ErrNoMajority = errors.New("no majority of sites answers")

// Poll is one request on its way to several sites. It may be abandoned at any
// time, and is not safe for concurrent use.
type Poll struct {
	results chan Result
	pending []string
	causes  []string
}

// Poll sends a request to each site. ctx bounds the calls, not the wait for them.
func (p *Peers) Poll(ctx context.Context, sites []string, req *wire.Request) *Poll {
	poll := &Poll{results: make(chan Result, len(sites)), pending: slices.Clone(sites)}
	p.Send(ctx, sites, req, func(r Result) { poll.results <- r })
	return poll
}

// Pending lists the sites whose results have not been gathered.
func (p *Poll) Pending() []string { return p.pending }

// Object records why a site's reply does not count. Errors are recorded anyway.
func (p *Poll) Object(cause string) { p.causes = append(p.causes, cause) }

// NoMajority returns [ErrNoMajority] with the causes so far.
func (p *Poll) NoMajority() error {
	return fmt.Errorf("%w: %s", ErrNoMajority, strings.Join(p.causes, "; "))
}

// Gather passes each result to count as it comes, until that says to stop. It
// fails if the context ends or the results run out first, and may be called again.
func (p *Poll) Gather(ctx context.Context, count func(Result) (stop bool)) error {
	for len(p.pending) > 0 {
		select {
		case r := <-p.results:
			p.pending = slices.DeleteFunc(p.pending, func(site string) bool { return site == r.From.Site })
			if r.Err != nil {
				p.Object(r.Err.Error())
			}
			if count(r) {
				return nil
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return p.NoMajority()
}

// Majority waits for so many replies that count, and fails as soon as too few
// sites are left for that.
func (p *Poll) Majority(ctx context.Context, needed int, counts func(Result) bool) error {
	if len(p.pending) < needed {
		return p.NoMajority()
	}
	err := p.Gather(ctx, func(r Result) bool {
		if r.Err == nil && counts(r) {
			needed--
		}
		return needed == 0 || len(p.pending) < needed
	})
	if err == nil && needed > 0 {
		return p.NoMajority()
	}
	return err
}

// Standings sends a [wire.Progress] to the members, and returns the standings of
// the first majority to answer as those very voters. If counts is not nil, their
// replies must pass that too.
func (p *Peers) Standings(ctx context.Context, members txlog.Membership, req *wire.Request, counts func(*wire.Reply) bool) ([]*wire.Standing, error) {
	poll := p.Poll(ctx, members.Sites(), req)
	var standings []*wire.Standing
	err := poll.Majority(ctx, members.Majority(), func(r Result) bool {
		switch standing := r.Reply.Standing; {
		case standing.Voter.Site != r.From.Site || !members.Has(standing.Voter):
			poll.Object(fmt.Sprintf("site %s does not vote until it is rebuilt", r.From.Site))
		case counts != nil && !counts(r.Reply):
			poll.Object(fmt.Sprintf("site %s is at position %d", r.From.Site, standing.Floor))
		default:
			standings = append(standings, standing)
			return true
		}
		return false
	})
	if err != nil {
		return nil, err
	}
	return standings, nil
}

package txclient

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/transport"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// feedSource finds a site for each request of one watch, and waits out outages.
type feedSource struct {
	client *Client
	group  txlog.Group
	// started is set once any site has answered.
	started bool
	// pause grows while no site can help.
	pause peers.Backoff
	// warned is set once the present outage has been logged.
	warned bool
}

func newFeedSource(c *Client, group txlog.Group) *feedSource {
	return &feedSource{client: c, group: group, pause: firstPause(c)}
}

func firstPause(c *Client) peers.Backoff {
	return peers.Backoff{Bound: 10 * time.Millisecond, Max: c.peers.Timeout() / 2}
}

// ask makes a request that any site can answer, by preference of one service.
func (s *feedSource) ask(ctx context.Context, via peers.Service, req *wire.Request) (peers.Service, *wire.Reply, error) {
	for {
		result := s.client.router.DoVia(ctx, via, req)
		if result.Err == nil {
			s.succeeded()
			return result.From, result.Reply, nil
		}
		if err := s.waitOut(ctx, result.Err); err != nil {
			return via, nil, err
		}
	}
}

// poll returns the feed after a cursor. It asks the nearest site first, and goes past
// those that are behind or lack the log. Neither has failed, so each poll starts anew
// with the nearest, and the client's transactions stay where they are.
func (s *feedSource) poll(ctx context.Context, watch wire.Watch) (*wire.Feed, error) {
	req := &wire.Request{Group: s.group, Watch: &watch}
	for passed := (passedOver{}); ; {
		result := s.client.router.DoExcept(ctx, passed.services, req)
		if result.Err == nil {
			feed := result.Reply.Feed
			if feed.End != *watch.After || feed.Dropped || !feed.Missing && !result.Reply.Behind {
				s.succeeded()
				return feed, nil
			}
			mark.WatchPassedOn.Hit()
			s.started = true
			passed.add(result)
			continue
		}
		if wire.CodeOf(result.Err) == wire.Unavailable && ctx.Err() == nil {
			if err := passed.tooOld(*watch.After); err != nil {
				return nil, err
			}
		}
		if err := s.waitOut(ctx, result.Err); err != nil {
			return nil, err
		}
		passed = passedOver{}
	}
}

func (s *feedSource) succeeded() {
	s.started = true
	s.warned = false
	s.pause = firstPause(s.client)
}

// waitOut pauses after a failure that may pass, and otherwise returns the watch's error.
func (s *feedSource) waitOut(ctx context.Context, cause error) error {
	c := s.client
	switch cause = c.withAdvice(cause); {
	case s.started && ctx.Err() != nil:
		return ctx.Err()
	case c.life.Err() != nil:
		return classify(transport.ErrClosed)
	case !s.started, wire.CodeOf(cause) == wire.Invalid, wire.CodeOf(cause) == wire.TooOld, errors.Is(cause, ErrReplaced):
		return classify(cause)
	case !s.warned:
		s.warned = true
		c.log.WithError(cause).Warnf("no site can serve the watch of group %q; trying again", string(s.group))
	}
	return s.pause.Wait(ctx)
}

// passedOver holds the services that answered a poll, and could not move its cursor.
type passedOver struct {
	services []peers.Service
	// lacking are the sites that do not have the log, and tip the newest of theirs.
	lacking []string
	tip     txlog.Chain
}

func (p *passedOver) add(r peers.Result) {
	p.services = append(p.services, r.From)
	if tip := r.Reply.Chain; r.Reply.Feed.Missing && tip != nil {
		p.lacking = append(p.lacking, r.From.Site)
		if tip.Position > p.tip.Position {
			p.tip = *tip
		}
	}
}

// tooOld is asked once no other service answers. It returns an error if the log after a
// cursor is not worth waiting for: every member lacks it, or any may have collected it.
func (p *passedOver) tooOld(after wire.FeedCursor) error {
	mayHave := func(site string) bool { return !slices.Contains(p.lacking, site) }
	switch next := after.Next(); {
	case len(p.lacking) == 0:
		return nil
	case next <= p.tip.DroppedAt:
		return droppedAt(p.tip.DroppedAt)
	case next <= p.tip.Horizon:
		return fmt.Errorf("%w: the watch needs position %d, and the group's history starts after %d", ErrTooOld, next, p.tip.Horizon)
	case !slices.ContainsFunc(p.tip.Members.Sites(), mayHave):
		return fmt.Errorf("%w: the watch needs position %d, and every site has started from a later snapshot", ErrTooOld, next)
	}
	return nil
}

package txclient

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// committer is a commit protocol.
type committer interface {
	// commit returns a final verdict, an inDoubt, or an error for the caller
	// that means the transaction can never commit.
	commit(ctx context.Context, s *submission) (txlog.Verdict, error)
	// leaderless reports whether the client proposes for itself. It then wants the chain at
	// its read position, and no leader brought in on its behalf.
	leaderless() bool
	// drain waits a while for messages that commits left on their way.
	drain(limit time.Duration)
}

// submission is a transaction on its way into the log.
type submission struct {
	client     *Client
	group      txlog.Group
	tx         *txlog.Tx
	chain      *txlog.Chain
	promotions int
}

// inDoubt is a failure after the transaction left the client. A timeout or a
// refusal proves nothing then, since anyone may have adopted it.
type inDoubt struct{ error }

func newCommitter(s settings) (committer, error) {
	switch s.protocol {
	case Leader:
		return viaLeader{}, nil
	case Paxos:
		return &viaPaxos{}, nil
	case PaxosCP:
		return &viaPaxos{combine: true, maxPromotions: s.maxPromotions}, nil
	}
	return nil, fmt.Errorf("%w: unknown protocol %q: use %s, %s or %s", ErrInvalid, s.protocol, Leader, Paxos, PaxosCP)
}

// viaLeader leaves the work to the services.
type viaLeader struct{}

func (viaLeader) leaderless() bool    { return false }
func (viaLeader) drain(time.Duration) {}

func (viaLeader) commit(ctx context.Context, s *submission) (txlog.Verdict, error) {
	return s.viaService(ctx)
}

func (s *submission) viaService(ctx context.Context) (txlog.Verdict, error) {
	commit := &wire.Commit{Tx: *s.tx, Leaderless: s.client.protocol.leaderless()}
	return s.client.awaitVerdict(ctx, &wire.Request{Group: s.group, Commit: commit})
}

// awaitVerdict repeats a request until a service gives a verdict.
func (c *Client) awaitVerdict(ctx context.Context, req *wire.Request) (txlog.Verdict, error) {
	reply, err := c.awaitReply(ctx, req)
	if err != nil {
		return txlog.Verdict{}, err
	}
	return reply.Verdict, nil
}

// awaitReply returns the whole reply that has the verdict.
func (c *Client) awaitReply(ctx context.Context, req *wire.Request) (*wire.Reply, error) {
	for pause, heldUp := c.retryPause(), false; ; {
		reply, err := c.router.Do(ctx, req)
		switch {
		case err == nil && reply.Verdict.Fate != txlog.Open:
			return reply, nil
		case err == nil && reply.Waiting:
			// The service has done the pausing.
			heldUp = true
			continue
		case err == nil:
			err = errors.New("the reply holds no verdict")
		case wire.CodeOf(err) == wire.Invalid && req.Outcome != nil:
			return nil, classify(err)
		case heldUp && ctx.Err() != nil:
			err = fmt.Errorf("it was waiting for another transaction's lock or claim: %w", ctx.Err())
		}
		if err := c.pauseOrGiveUp(ctx, &pause, err); err != nil {
			return nil, err
		}
	}
}

func (c *Client) retryPause() peers.Backoff {
	return peers.Backoff{Bound: 20 * time.Millisecond, Max: c.peers.Timeout() / 4}
}

// pauseOrGiveUp pauses after a failure that leaves a transaction in doubt, or returns
// an inDoubt if there is no point in going on.
func (c *Client) pauseOrGiveUp(ctx context.Context, pause *peers.Backoff, err error) error {
	if code := wire.CodeOf(err); code == wire.TooOld || code == wire.Invalid || errors.Is(err, ErrReplaced) || c.life.Err() != nil {
		return inDoubt{err}
	}
	ended := pause.Wait(ctx)
	switch {
	case ended == nil:
		return nil
	case errors.Is(err, ended):
		return inDoubt{err}
	}
	return inDoubt{fmt.Errorf("%w; %w", err, ended)}
}

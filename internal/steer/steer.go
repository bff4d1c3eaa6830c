// Package steer lets the project's own packages ask of txclient what applications cannot:
// to work in the system group, and to have a say in a transaction's id.
//
// A [Plan] travels in the context that a transaction begins with, so none of this is part
// of txclient's released interface.
package steer

import (
	"context"
	"crypto/rand"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Plan steers transactions. The zero plan changes nothing.
type Plan struct {
	// System has a transaction in one group work in the system group, whatever it names.
	System bool
	// Unqueued exempts a transaction from the client's limit on how many it runs at once. One
	// that waits for a remote client would hold up all others.
	Unqueued bool
	// Start is the position to read at, in place of the newest.
	Start *txlog.Position
	// OnCommit is told a commit's groups and positions before anything is sent, and returns
	// its nonce. After an error nothing is sent.
	OnCommit func(txlog.Manifest) (txlog.Nonce, error)
	// OnFetch is told the size of each page that is read. An error fails the read.
	OnFetch func(bytes int) error
}

type planKey struct{}

var unsteered Plan

// With returns a context whose transactions follow a plan.
func With(ctx context.Context, p *Plan) context.Context { return context.WithValue(ctx, planKey{}, p) }

// Of returns a context's plan, which is never nil.
func Of(ctx context.Context) *Plan {
	if p, ok := ctx.Value(planKey{}).(*Plan); ok {
		return p
	}
	return &unsteered
}

// Name returns the nonce of a commit that is about to be sent.
func (p *Plan) Name(groups txlog.Manifest) (nonce txlog.Nonce, err error) {
	if p.OnCommit != nil {
		return p.OnCommit(groups)
	}
	rand.Read(nonce[:])
	return nonce, nil
}

// Fetched reports a page that was read.
func (p *Plan) Fetched(cells []wire.Cell) error {
	if p.OnFetch == nil {
		return nil
	}
	size := 0
	for _, c := range cells {
		size += (&txlog.Write{Key: c.Key, Attr: c.Attr, Value: c.Value}).Size()
	}
	return p.OnFetch(size)
}

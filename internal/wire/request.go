// Package wire defines the messages between clients and services. Every
// request may be repeated, to the same service or another, without harm.
package wire

import (
	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Request is a group and exactly one thing to do.
type Request struct {
	Group txlog.Group

	Begin   *Begin
	Read    *Read
	Check   *Check
	Commit  *Commit
	Outcome *Outcome

	Prepare  *Prepare
	Accept   *Accept
	Learn    *Learn
	Fetch    *Fetch
	Log      *Log
	Progress *Progress

	Hello       *Hello
	Groups      *Groups
	Collect     *Collect
	ChangeSites *ChangeSites
	Migrate     *Migrate
	// Aborted tells a service's counters of an abort that the client decided.
	Aborted bool
	Upgrade *Upgrade
	Require *Require

	Across *Across
	Claim  *Claim
	// Resolve commits a resolve, if its part is open. The reply is empty.
	Resolve *txlog.Resolve
	// Offer puts a resolve in the pipeline of a service that leads, and does not wait for it.
	// The reply is Waiting if that cannot be done at once.
	Offer  *txlog.Resolve
	Settle *Settle
	Locks  *Locks

	Watch *Watch
}

// NewProbe returns a request that a service passes only if it serves clients,
// and its store takes both a write and a read. It is a scan, since named
// attributes may come from the cache.
func NewProbe() *Request {
	return &Request{Group: txlog.System, Read: &Read{OrLater: true, Rows: 1, Probe: true}}
}

// Fields implements [codec.Message].
func (r *Request) Fields(c *codec.Coder) {
	codec.Bytes(c, 1, &r.Group)
	codec.Optional(c, 2, &r.Begin)
	codec.Optional(c, 3, &r.Read)
	codec.Optional(c, 4, &r.Check)
	codec.Optional(c, 5, &r.Commit)
	codec.Optional(c, 6, &r.Outcome)
	codec.Optional(c, 7, &r.Prepare)
	codec.Optional(c, 8, &r.Accept)
	codec.Optional(c, 9, &r.Learn)
	codec.Optional(c, 10, &r.Fetch)
	codec.Optional(c, 11, &r.Log)
	codec.Optional(c, 12, &r.Progress)
	codec.Optional(c, 13, &r.Hello)
	codec.Optional(c, 14, &r.Groups)
	codec.Optional(c, 15, &r.Collect)
	codec.Optional(c, 16, &r.ChangeSites)
	codec.Optional(c, 17, &r.Migrate)
	codec.Bool(c, 18, &r.Aborted)
	codec.Optional(c, 19, &r.Upgrade)
	codec.Optional(c, 20, &r.Require)
	codec.Optional(c, 21, &r.Across)
	codec.Optional(c, 22, &r.Claim)
	codec.Optional(c, 23, &r.Resolve)
	codec.Optional(c, 24, &r.Settle)
	codec.Optional(c, 25, &r.Locks)
	codec.Optional(c, 26, &r.Watch)
	codec.Optional(c, 27, &r.Offer)
}

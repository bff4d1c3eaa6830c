package proposer

import (
	"context"
	"fmt"
	"slices"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Fetch returns the value of a vote, from the nearest of the sites that hold it and
// answer promptly.
func Fetch(ctx context.Context, p *peers.Peers, group txlog.Group, vote paxos.Vote, holders []string) (txlog.Value, error) {
	return fetch(ctx, peers.Unprobed(p), group, vote, holders, nil)
}

// fetch first looks among the values that are known, having come with the promises.
func fetch(ctx context.Context, h *peers.Health, group txlog.Group, vote paxos.Vote, holders []string, known []txlog.Value) (txlog.Value, error) {
	wanted := func(v txlog.Value) bool { return v.Hash == vote.Hash }
	if !slices.ContainsFunc(known, wanted) {
		req := &wire.Request{Group: group, Fetch: &wire.Fetch{Position: vote.Position, Hash: vote.Hash}}
		result := h.CallAny(ctx, h.Nearest(holders), req, func(r *wire.Reply) bool { return slices.ContainsFunc(r.Values, wanted) })
		if result.Err != nil {
			return txlog.Value{}, fmt.Errorf("no site still has the value voted for at position %d", vote.Position)
		}
		known = result.Reply.Values
	}
	return known[slices.IndexFunc(known, wanted)], nil
}

// readLog returns the decided values from the attempt's position on, starting
// with the site that said it has them.
func (a *attempt) readLog(ctx context.Context, decided peers.Result) ([]txlog.Value, error) {
	if len(decided.Reply.Entries) == 0 {
		req := &wire.Request{Group: a.Group, Log: &wire.Log{From: a.position, Bytes: 256 << 10}}
		decided = a.Health.CallAny(ctx, a.logSources(decided.From.Site), req, func(r *wire.Reply) bool { return len(r.Entries) > 0 })
	}
	switch {
	case decided.Err == nil:
	case wire.CodeOf(decided.Err) == wire.TooOld:
		return nil, decided.Err
	default:
		return nil, errContended
	}
	values := make([]txlog.Value, len(decided.Reply.Entries))
	digest := a.chain.Digest
	for i, e := range decided.Reply.Entries {
		if digest = txlog.Extend(digest, e.Value.Hash); digest != e.Digest {
			return nil, fmt.Errorf("site %s has another log at position %d", decided.From.Site, a.position+txlog.Position(i))
		}
		values[i] = e.Value
	}
	return values, nil
}

// logSources orders the sites to read the log from. Those that are down are left
// out, since the others will soon have it too.
func (a *attempt) logSources(holder string) []string {
	others := slices.DeleteFunc(a.chain.Members.Sites(), func(site string) bool { return site == holder || a.Peers.Down(site) })
	if a.prompt(holder) {
		return append([]string{holder}, a.Health.Nearest(others)...)
	}
	return a.Health.Nearest(append(others, holder))
}

package model

import (
	"fmt"
	"strings"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

func (w *world) tracef(format string, args ...any) {
	if w.trace != nil {
		_, _ = fmt.Fprintf(w.trace, "%11.6f  %s\n", w.now.Seconds(), fmt.Sprintf(format, args...))
	}
}

// traceEvent comes before the step, which may panic.
func (p *process) traceEvent(event replica.Event) {
	if p.world.trace != nil {
		p.world.tracef("%s %s", p.address, describeEvent(event))
	}
}

func (p *process) traceReady(ready *replica.Ready) {
	if p.world.trace != nil {
		for _, effect := range describeReady(ready) {
			p.world.tracef("%s     %s", p.address, effect)
		}
	}
}

func kindOf[T any](v T) string { return strings.TrimPrefix(fmt.Sprintf("%T", v), "replica.") }

func describeEvent(event replica.Event) string {
	var detail string
	switch e := event.(type) {
	case replica.Proposal:
		detail = describeAccept(e.Accept)
	case replica.Announcement:
		detail = fmt.Sprintf("%d=%.3x", e.Learn.Position, e.Learn.Hash)
	case replica.Decision:
		detail = fmt.Sprintf("%d=%.3x", e.Position, e.Value.Hash)
	case replica.Applied:
		detail = fmt.Sprint(e.Through.Position)
	case replica.Skip:
		detail = fmt.Sprintf("to %d, digest %.3x", e.To.Position, e.To.Digest)
	case replica.Submit:
		detail = fmt.Sprintf("transaction %.2x", e.Validator.Tx.ID.Nonce)
	case replica.Vote:
		detail = fmt.Sprintf("on %d at %s by %s: %s", e.Position, describeBallot(e.Ballot), e.Site, describeAnswer(e.Answer))
	case replica.Promise:
		detail = fmt.Sprintf("for %s by %s: %s", describeBallot(e.Ballot), e.Site, describeAnswer(e.Answer))
	case replica.LeadSeen:
		detail = describeBallot(e.Lead.Ballot)
	}
	return strings.TrimSpace(kindOf(event) + " " + detail)
}

func describeBallot(b paxos.Ballot) string { return fmt.Sprintf("%d.%d", b.Round, b.Attempt%1000) }

func describeAccept(a *wire.Accept) string {
	if a.Notice() {
		return fmt.Sprintf("notice at %s, chosen %d", describeBallot(a.Lead.Ballot), a.Chosen)
	}
	return fmt.Sprintf("%d=%.3x at %s, chosen %d", a.Position, a.Value.Hash, describeBallot(a.Lead.Ballot), a.Chosen)
}

func describeAnswer(a paxos.Answer) string {
	results := [...]string{"silent", paxos.Granted: "granted", paxos.Outbid: "outbid", paxos.Decided: "decided", paxos.Full: "full", paxos.Stranger: "stranger"}
	return fmt.Sprintf("%s, floor %d%s", results[a.Result], a.Floor, describeVotes(a.Votes))
}

func describeVotes(votes []paxos.Vote) (text string) {
	for _, v := range votes {
		text += fmt.Sprintf(", %d=%.3x at %s", v.Position, v.Hash, describeBallot(v.Ballot))
	}
	return text
}

func describeReady(ready *replica.Ready) (effects []string) {
	add := func(happened bool, format string, args ...any) {
		if happened {
			effects = append(effects, fmt.Sprintf(format, args...))
		}
	}
	for _, e := range ready.Decided {
		add(true, "decides %d=%.3x", e.Position, e.Value.Hash)
		add(e.Void, "which is void")
	}
	for _, m := range ready.Send {
		add(true, "sends %s to %v", describeAccept(m.Accept), m.To)
	}
	route := ready.Route
	add(ready.Behind != 0, "is behind %d", ready.Behind)
	add(ready.Task != nil, "goes on to %s", kindOf(ready.Task))
	add(ready.CampaignErr != nil, "ends its campaign: %v", ready.CampaignErr)
	add(ready.TermEnded, "ends its term")
	add(ready.TermBegan, "begins a term, with %d adopted", ready.Adopted)
	add(route.Way == replica.AwaitPosition, "waits for %d", route.Position)
	add(route.Way == replica.Forward, "forwards to %s", route.Leader.Address)
	add(route.Way == replica.Refuse, "refuses: %v", route.Err)
	add(ready.Invite, "invites")
	return effects
}

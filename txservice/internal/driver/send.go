package driver

import (
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

func (d *Driver) propose() { d.step(replica.Propose{WallClock: d.shared.Peers.WallClock()}) }

// send sends a leader's message, and has each answer counted as it comes.
func (d *Driver) send(m replica.Message) {
	ballot, position := m.Accept.Lead.Ballot, m.Accept.Position
	count := func(r peers.Result) {
		vote := replica.Vote{Ballot: ballot, Position: position, Site: r.From.Site}
		if r.Err == nil {
			vote.Answer = *r.Reply.Answer
		}
		d.step(vote)
	}
	if m.Accept.Notice() {
		count = func(peers.Result) {}
	}
	d.shared.Peers.Send(d.shared.Scope.Life(), m.To, &wire.Request{Group: d.group, Accept: m.Accept}, count)
}

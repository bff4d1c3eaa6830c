package proposer

import (
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// announce tells every site of the chosen value, without waiting.
func (a *attempt) announce(value txlog.Value) []txlog.Value {
	learn := &wire.Learn{Position: a.position, Hash: value.Hash}
	if len(value.Bytes) <= wire.InlineBytes {
		learn.Value = value
	}
	sites, open := a.chain.Members.Sites(), a.Announcements
	open.Add(len(sites))
	a.Peers.Send(a.Life, sites, &wire.Request{Group: a.Group, Learn: learn}, func(peers.Result) { open.Done() })
	return []txlog.Value{value}
}

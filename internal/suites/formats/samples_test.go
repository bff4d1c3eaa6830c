package formats

import (
	"time"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// The parts that the samples share.
var (
	voter   = txlog.Voter{Site: "a", Incarnation: 0xfedcba9876543211}
	first   = txlog.Membership{Epoch: 1, Members: []txlog.Member{{Voter: voter}}}
	joined  = txlog.Member{Voter: txlog.Voter{Site: "b", Incarnation: 3}, Addresses: []string{"b1:7400", "b2:7400"}}
	second  = txlog.Membership{Epoch: 2, Members: []txlog.Member{{Voter: voter}, joined}}
	ballot  = paxos.Ballot{Round: 4, Attempt: 500}
	lead    = paxos.Lead{Ballot: paxos.Ballot{Round: 3, Attempt: 600}, Site: "a", Address: "a:7400"}
	value   = txlog.NewValue([]byte("entry"))
	vote    = paxos.VoteFor(42, ballot, value)
	digest  = txlog.Hash{0: 0xd1, 31: 0x1d}
	id      = txlog.ID{Begin: 41, Nonce: txlog.Nonce{0: 0xab, 15: 0xcd}}
	cursor  = wire.Cursor{Process: 77, Move: 8}
	logged  = txlog.Logged{Value: value, Digest: digest, Writes: 90}
	readSet = txlog.ReadSet{
		Cells:  []txlog.Cell{{Key: "alice", Attr: "balance"}},
		Ranges: []txlog.Range{{From: "b", To: "c"}, {From: "x"}},
	}
	transfer = txlog.Tx{ID: id, Reads: readSet, Writes: []txlog.Write{
		{Kind: txlog.Put, Key: "alice", Attr: "balance", Value: []byte("\x00\xff")},
		{Kind: txlog.DeleteAttr, Key: "alice", Attr: "name"},
		{Kind: txlog.DeleteRow, Key: "bob"},
	}}
	chain = txlog.Chain{
		Position: 41, Digest: digest, Granter: voter, Horizon: 7, Written: 40, Writes: 90,
		Members: first, Pending: second, PendingAt: 100,
	}
)

type sample struct {
	name    string
	message codec.Message
}

func failure(code wire.Code) *wire.Reply {
	return &wire.Reply{Error: &wire.Error{Code: code, Message: "why"}}
}

func verdict(fate txlog.Fate) *wire.Reply {
	return &wire.Reply{Verdict: txlog.Verdict{Fate: fate, Position: 42}}
}

func refusal(why paxos.Result) *wire.Reply {
	return &wire.Reply{Answer: &paxos.Answer{Result: why, Floor: 41}}
}

// samples1 are the messages of testdata/wire1.txt. A new field gets a new sample.
var samples1 = []sample{
	{"request/watch", watchRequest},
	{"reply/feed", feedReply},
	{"request/begin", &wire.Request{Group: "bank", Begin: &wire.Begin{Min: 40, Confirm: true}}},
	{"request/begin-empty", &wire.Request{Group: "bank", Begin: &wire.Begin{}}},
	{"request/read-row", &wire.Request{Group: "bank", Read: &wire.Read{At: 41, OrLater: true, From: txlog.Cell{Key: "alice"}, Attrs: []string{"", "name"}}}},
	{"request/read-range", &wire.Request{Group: "bank", Read: &wire.Read{At: 41, From: txlog.Cell{Key: "a", Attr: "b"}, To: "z", Rows: 10, Hold: true}}},
	{"request/check", &wire.Request{Group: "bank", Check: &wire.Check{Reads: readSet, At: 41, Through: 43}}},
	{"request/commit", &wire.Request{Group: "bank", Commit: &wire.Commit{Tx: transfer, Forwarded: true, Through: 43, Lost: []string{"c"}}}},
	{"request/outcome", &wire.Request{Group: "bank", Outcome: &wire.Outcome{ID: id}}},
	{"request/prepare", &wire.Request{Group: "bank", Prepare: &wire.Prepare{Epoch: 2, Lead: paxos.Lead{Ballot: ballot}, Position: 42}}},
	{"request/prepare-all", &wire.Request{Group: "bank", Prepare: &wire.Prepare{Epoch: 2, Lead: lead, Alone: true}}},
	{"request/accept", &wire.Request{Group: "bank", Accept: &wire.Accept{Epoch: 2, Lead: lead, Position: 42, Value: value, Chosen: 41}}},
	{"request/learn", &wire.Request{Group: "bank", Learn: &wire.Learn{Position: 42, Hash: value.Hash, Value: value}}},
	{"request/fetch", &wire.Request{Group: "bank", Fetch: &wire.Fetch{Position: 42, Hash: value.Hash}}},
	{"request/log", &wire.Request{Group: "bank", Log: &wire.Log{From: 8, Bytes: 1 << 20}}},
	{"request/progress", &wire.Request{Group: "bank", Progress: &wire.Progress{Want: 41, Chain: true}}},
	{"request/hello", &wire.Request{Hello: &wire.Hello{Since: &cursor}}},
	{"request/groups", &wire.Request{Groups: &wire.Groups{From: "b", Confirm: true}}},
	{"request/collect", &wire.Request{Group: "bank", Collect: &wire.Collect{Keep: time.Minute, Sweep: true}}},
	{"request/change-sites", &wire.Request{ChangeSites: &wire.ChangeSites{To: &wire.Sites{Members: second, Changing: true}, Alone: true}}},
	{"request/migrate", &wire.Request{Group: "bank", Migrate: &wire.Migrate{Epoch: 2, Alone: true}}},
	{"request/aborted", &wire.Request{Aborted: true}},
	{"request/probe", wire.NewProbe()},
	{"request/accept-adopted", &wire.Request{Group: "bank", Accept: &wire.Accept{Epoch: 2, Lead: lead, Position: 42, Value: value, Adopted: true}}},
	{"request/hello-members", &wire.Request{Hello: &wire.Hello{Since: &cursor, Members: second}}},
	{"request/hello-supports", &wire.Request{Hello: &wire.Hello{Since: &cursor, Supports: 2}}},
	{"request/begin-peek", &wire.Request{Group: "bank", Begin: &wire.Begin{Peek: true}}},
	{"request/begin-genesis", &wire.Request{Group: "bank", Begin: &wire.Begin{Genesis: true}}},
	{"request/groups-exact", &wire.Request{Groups: &wire.Groups{From: "b", Confirm: true, Exact: true, Limit: 1}}},
	{"request/upgrade", &wire.Request{Upgrade: &wire.Upgrade{To: 2}}},

	{"reply/unavailable", failure(wire.Unavailable)},
	{"reply/overloaded", failure(wire.Overloaded)},
	{"reply/too-old", failure(wire.TooOld)},
	{"reply/invalid", failure(wire.Invalid)},
	{"reply/chain", &wire.Reply{Epoch: 2, Chain: &chain, Behind: true}},
	{"reply/page", &wire.Reply{Page: wire.Page{
		At: 41, Cells: []wire.Cell{{}, {Key: "alice", Attr: "balance", Value: []byte("70")}}, Next: &txlog.Cell{Key: "bob"},
	}}},
	{"reply/open", verdict(txlog.Open)},
	{"reply/committed", &wire.Reply{Verdict: txlog.Verdict{Fate: txlog.Committed, Position: 42, Combined: true}, Lead: &lead, Handover: true}},
	{"reply/conflicted", verdict(txlog.Conflicted)},
	{"reply/fenced", verdict(txlog.Fenced)},
	{"reply/expired", verdict(txlog.Expired)},
	{"reply/granted", &wire.Reply{Values: []txlog.Value{value}, Answer: &paxos.Answer{
		Result: paxos.Granted, Voter: voter, Ballot: ballot.Next(9), Highest: ballot, Floor: 41, Lead: lead, Votes: []paxos.Vote{vote},
	}}},
	{"reply/outbid", refusal(paxos.Outbid)},
	{"reply/decided", refusal(paxos.Decided)},
	{"reply/full", refusal(paxos.Full)},
	{"reply/stranger", refusal(paxos.Stranger)},
	{"reply/entries", &wire.Reply{Entries: []txlog.Logged{logged, {Value: value, Void: true}}}},
	{"reply/standing", &wire.Reply{Standing: &wire.Standing{Voter: voter, Highest: 43, Floor: 40, Collected: 7, Decided: 41}}},
	{"reply/standing-leader", &wire.Reply{Standing: &wire.Standing{Voter: voter, Leader: &lead}}},
	{"reply/site", &wire.Reply{Site: &wire.Site{
		Voter: voter, Roster: first, Formed: true, Members: second, Problem: "why", Ages: []wire.Age{{Voter: voter, Count: 12}},
		Cursor: cursor, More: true, Peers: []wire.Peer{{Site: "b", RTT: 90 * time.Millisecond, Lost: true}},
		WAN: "a-b 90ms", Keys: []string{"k1", "k2"},
	}}},
	{"reply/site-level", &wire.Reply{Site: &wire.Site{Voter: voter, Supports: 3, Level: wire.LevelRecord{Level: 2, Next: 3, Serial: 5}}}},
	{"reply/groups", &wire.Reply{Groups: []wire.GroupTip{{}, {Group: "bank", Decided: 41, Applied: 40, Horizon: 7, Leader: "a"}}}},
	{"reply/groups-vacant", &wire.Reply{Groups: []wire.GroupTip{{Group: "bank", Decided: 41, Vacant: true}}}},
	{"reply/sites", &wire.Reply{Sites: &wire.Sites{Members: second}}},
	{"reply/collected", &wire.Reply{Chain: &chain, Collected: 300}},

	{"entry", &txlog.Entry{Prev: digest, Granter: voter, Time: 1797638400000, Txs: []txlog.Tx{
		transfer, {Fence: &id}, {Horizon: 7}, {Sites: &second},
	}}},
	{"acceptor", &paxos.Acceptor{
		Floor: chain, Lead: lead, Alone: 2, Promises: []paxos.Promise{{Position: 43, Ballot: ballot}}, Votes: []paxos.Vote{vote},
	}},
}

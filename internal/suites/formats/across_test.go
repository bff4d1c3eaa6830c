package formats

import (
	"github.com/paxoscp/paxoscp/internal/ledger"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// The parts of the samples of level 2.
var (
	age      = txlog.Age{Start: 1797638400000000, Owner: 0xabcdef}
	debit    = txlog.Add{Delta: -30, Bounded: true, Min: -5}
	added    = txlog.Write{Key: "alice", Attr: "balance", Value: txlog.Integer(70), Adds: []txlog.Add{debit}}
	manifest = txlog.Manifest{{Group: "bank", Begin: 41, Writes: true}, {Group: "rates", Begin: 3}}
	proof    = txlog.Manifest{{Group: "bank", Begin: 41, Writes: true, Yes: 42}, {Group: "rates", Begin: 3, Yes: 9}}
	part     = txlog.Tx{ID: id, Reads: readSet, Age: age, Part: &txlog.Part{Manifest: manifest, Writes: transfer.Writes}}
	claim    = txlog.Claim{Reads: readSet, Writes: []txlog.Write{{Key: "alice"}}, All: true, Patience: 2000}
	refused  = txlog.Refusal{Cause: txlog.BelowBound, Cell: txlog.Cell{Key: "alice", Attr: "balance"}, Found: 20, Add: debit, InPart: true}
)

var acrossSamples = []sample{
	{"request/require", &wire.Request{Require: &wire.Require{Level: 2, Feature: "an increment"}}},
	{"request/across", &wire.Request{Across: &wire.Across{
		Nonce: id.Nonce, Age: age, Manifest: manifest, Work: []wire.Work{{Writes: transfer.Writes}, {Reads: readSet}},
		Leaderless: true, Lost: []string{"b"},
	}}},
	{"request/commit-part", &wire.Request{Group: "bank", Commit: &wire.Commit{Tx: part, Leaderless: true}}},
	{"request/claim", &wire.Request{Group: "bank", Claim: &wire.Claim{Age: age, On: &claim, Leaderless: true}}},
	{"request/commit-proxy-claim", &wire.Request{Group: "bank", Commit: &wire.Commit{Tx: txlog.Tx{ID: id, Age: age, Claim: &txlog.Claim{All: true, Proxy: true}}}}},
	{"request/read-report-lock", &wire.Request{Group: "bank", Read: &wire.Read{At: 42, Locked: wire.ReportLock}}},
	{"request/resolve", &wire.Request{Group: "bank", Resolve: &txlog.Resolve{Part: id, Proof: proof}}},
	{"request/offer", &wire.Request{Group: "bank", Offer: &txlog.Resolve{Part: id}}},
	{"request/settle", &wire.Request{Group: "bank", Settle: &wire.Settle{Part: id}}},
	{"request/locks", &wire.Request{Group: "bank", Locks: &wire.Locks{Min: 42}}},
	{"request/read-ledger", &wire.Request{Group: "bank", Read: &wire.Read{At: 42, Locked: wire.PastLocks, Ledger: true}}},
	{"request/prepare-level", &wire.Request{Group: "bank", Prepare: &wire.Prepare{Position: 42, Supports: 2}}},
	{"request/accept-level", &wire.Request{Group: "bank", Accept: &wire.Accept{Position: 42, Value: value, Supports: 2}}},
	{"reply/waiting", &wire.Reply{Waiting: true, Chain: &txlog.Chain{
		Position: 44, Ledger: txlog.Balance{Locks: 2, Proofs: 3, ChangedAt: 43}, DroppedAt: 40, Vacant: true,
	}}},
	{"reply/proof", &wire.Reply{Verdict: txlog.Verdict{Fate: txlog.Committed, Held: true}, Proof: proof}},
	{"reply/sums", &wire.Reply{Verdict: txlog.Verdict{Fate: txlog.Committed, Sums: &txlog.Sums{Writes: []txlog.Write{added}}}}},
	{"reply/refused", &wire.Reply{Verdict: txlog.Verdict{Fate: txlog.Fenced, Refusal: &refused}, Group: "bank"}},
	{"reply/churn", &wire.Reply{Chain: &txlog.Chain{Churn: 6}, Entries: []txlog.Logged{{Value: value, Churn: 5}}}},
	{"reply/open-parts", &wire.Reply{Open: []txlog.ID{id}}},
	{"entry/level2", &txlog.Entry{Prev: digest, Txs: []txlog.Tx{
		{ID: id, Age: age, Claim: &claim, Posting: &txlog.Posting{Fill: 1}},
		{ID: id, Writes: []txlog.Write{added}, Resolve: &txlog.Resolve{Part: id, Proof: proof}, Posting: &txlog.Posting{Unlock: []txlog.Slot{300}, Fill: 300}},
		{Release: []txlog.ID{id}, Posting: &txlog.Posting{Forget: []txlog.Slot{2, 300}}},
		{Fence: &id, Refusal: &refused},
		{Drop: true},
	}}},
	{"entry/overwrite", &txlog.Entry{Prev: digest, Txs: []txlog.Tx{
		{ID: id, Resolve: &txlog.Resolve{Part: id, Proof: proof}, Posting: &txlog.Posting{Unlock: []txlog.Slot{3}, Fill: 3, Overwrite: true}},
	}}},
	{"ledger/part", &ledger.Row{Position: 42, Tx: part}},
}

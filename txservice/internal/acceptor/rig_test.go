package acceptor

import (
	"bytes"
	"context"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/invariant"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/counters"
	"github.com/paxoscp/paxoscp/txservice/internal/damage"
	"github.com/paxoscp/paxoscp/txservice/internal/work/worktest"
)

const timeout = 2 * time.Second

var (
	self    = txlog.Voter{Site: "a", Incarnation: 1}
	members = txlog.Membership{Epoch: 1, Members: []txlog.Member{{Voter: self}}}
	// Three values that are well-formed entries.
	x, y, z = (&txlog.Entry{Time: 1}).Value(), (&txlog.Entry{Time: 2}).Value(), (&txlog.Entry{Time: 3}).Value()
)

func round(n uint64) paxos.Lead { return paxos.Lead{Ballot: paxos.Ballot{Round: n}} }

func prefix(p txlog.Position) txlog.Chain { return txlog.Chain{Position: p, Members: members} }

// neighbours stands in for the site and the log. A test sets its fields only while
// the acceptor is idle.
type neighbours struct {
	decided, applied   txlog.Position
	inMemory           []txlog.Value
	leads              paxos.Lead
	recent             []txlog.Logged
	replaced, unvetted error
	// willApply is how far the log gets if somebody waits for it.
	willApply txlog.Position

	votesNoted, proposalsHeard atomic.Int32
	// goal is the last position to catch up with.
	goal       atomic.Uint64
	heardFloor txlog.Position
	heardLead  paxos.Lead
}

func (n *neighbours) Voter() txlog.Voter                      { return self }
func (n *neighbours) Verify(context.Context) error            { return n.replaced }
func (n *neighbours) NoteVote()                               { n.votesNoted.Add(1) }
func (n *neighbours) Applied() txlog.Chain                    { return prefix(n.applied) }
func (n *neighbours) Decided() txlog.Position                 { return n.decided }
func (n *neighbours) LeadsAs(lead paxos.Lead) bool            { return lead == n.leads }
func (n *neighbours) HearProposal(*wire.Accept, *txlog.Entry) { n.proposalsHeard.Add(1) }

func (n *neighbours) AwaitVetted(context.Context) error         { return n.unvetted }
func (n *neighbours) Recent(txlog.Position, int) []txlog.Logged { return n.recent }
func (n *neighbours) StartCatchUp(p txlog.Position)             { n.goal.Store(uint64(p)) }

func (n *neighbours) HearStored(floor txlog.Chain, lead paxos.Lead) {
	n.heardFloor, n.heardLead = floor.Position, lead
}

func (n *neighbours) LevelRecord() wire.LevelRecord { return wire.LevelRecord{} }
func (n *neighbours) Tip() txlog.Chain              { return txlog.Chain{Position: n.decided} }

func (n *neighbours) AwaitDecided(ctx context.Context, p txlog.Position) error {
	return n.AwaitApplied(ctx, p)
}

func (n *neighbours) AwaitApplied(_ context.Context, p txlog.Position) error {
	if p > n.willApply {
		return context.DeadlineExceeded
	}
	n.decided, n.applied = n.willApply, n.willApply
	return nil
}

func (n *neighbours) ValueAt(_ txlog.Position, hash txlog.Hash) (txlog.Value, bool) {
	i := slices.IndexFunc(n.inMemory, func(v txlog.Value) bool { return v.Hash == hash })
	if i < 0 {
		return txlog.Value{}, false
	}
	return n.inMemory[i], true
}

// service is one service's acceptor of the group "g", on a disk that others may share.
type service struct {
	*Server
	*neighbours
	*testing.T
	disk    *memstore.Disk
	options *Options
}

func run(t *testing.T, script func(*service)) {
	invariant.Enable()
	synctest.Test(t, func(t *testing.T) { script(open(t, memstore.New(true))) })
}

func newOptions(t *testing.T, disk *memstore.Disk, site Site) *Options {
	scope := worktest.Scope(t, timeout)
	return &Options{
		Scope: scope, Store: disk.Open(), Counters: &counters.Counters{}, Site: site, SharesStore: func() bool { return false },
		Alarm: damage.NewAlarm(scope, self.Site, func() *cluster.Config { return &cluster.Config{} }),
	}
}

func open(t *testing.T, disk *memstore.Disk) *service {
	t.Helper()
	n := &neighbours{}
	options := newOptions(t, disk, n)
	a, _, err := Open(t.Context(), options, "g", func() (txlog.Membership, error) { return members, nil })
	if err != nil {
		t.Fatal(err)
	}
	a.Follow(n)
	return &service{neighbours: n, T: t, disk: disk, options: options, Server: &Server{Acceptor: a, Learner: n, Log: n, Catcher: n}}
}

// another opens a second service on the same disk.
func (s *service) another() *service { return open(s.T, s.disk) }

func (s *service) tryPrepare(p txlog.Position, lead paxos.Lead) (*wire.Reply, error) {
	reply := new(wire.Reply)
	return reply, s.Prepare(s.Context(), &wire.Prepare{Epoch: 1, Position: p, Lead: lead}, reply)
}

func (s *service) tryAccept(p txlog.Position, lead paxos.Lead, v txlog.Value) (*wire.Reply, error) {
	reply := new(wire.Reply)
	return reply, s.Accept(s.Context(), &wire.Accept{Epoch: 1, Position: p, Lead: lead, Value: v}, reply)
}

func (s *service) prepare(p txlog.Position, lead paxos.Lead, want paxos.Result) *wire.Reply {
	s.Helper()
	reply, err := s.tryPrepare(p, lead)
	if err != nil || reply.Answer.Result != want {
		s.Fatalf("a prepare at %d got %+v, %v; want result %v", p, reply.Answer, err, want)
	}
	return reply
}

func (s *service) accept(p txlog.Position, lead paxos.Lead, v txlog.Value, want paxos.Result) *wire.Reply {
	s.Helper()
	reply, err := s.tryAccept(p, lead, v)
	if err != nil || reply.Answer.Result != want {
		s.Fatalf("an accept at %d got %+v, %v; want result %v", p, reply.Answer, err, want)
	}
	return reply
}

// has reports whether a fetch returns the value.
func (s *service) has(p txlog.Position, v txlog.Value) bool {
	s.Helper()
	var reply wire.Reply
	if err := s.Fetch(s.Context(), &wire.Fetch{Position: p, Hash: v.Hash}, &reply); err != nil {
		s.Fatal(err)
	}
	if len(reply.Values) > 0 && !bytes.Equal(reply.Values[0].Bytes, v.Bytes) {
		s.Fatalf("a fetch at %d returned another value", p)
	}
	return len(reply.Values) > 0
}

// onSwap has a hook see each swap.
func (s *service) onSwap(hook func(memstore.Op) error) {
	s.disk.Intercept(func(op memstore.Op) error {
		if op.Kind != memstore.Swap {
			return nil
		}
		return hook(op)
	})
}

func (s *service) swaps() uint64 { return s.options.Counters.Swaps.Load() }

func votesFor(reply *wire.Reply, v txlog.Value) bool {
	return len(reply.Answer.Votes) == 1 && reply.Answer.Votes[0].Hash == v.Hash
}

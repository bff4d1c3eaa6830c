package driver

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/counters"
	"github.com/paxoscp/paxoscp/txservice/internal/work/worktest"
)

// moment is long enough for a campaign and a round of votes.
const moment = 200 * time.Millisecond

// rig is a driver at site a. It stands in for the driver's neighbours, and applies
// nothing by itself. Until a test says otherwise, every site grants what it is asked.
type rig struct {
	*scripted.Sites
	*Driver

	sickness             atomic.Pointer[error]
	sickLately, slowDisk atomic.Bool
	// applyStarts counts the calls of Start. wanted is the last position to catch
	// up with, and epoch that of the last members.
	applyStarts, wanted, epoch atomic.Uint64
	// pull stands for a fetch of the log. It brings nothing, until a test sets it.
	pull func() bool
}

func withRig(t *testing.T, test func(*rig)) {
	scripted.Run(t, func(s *scripted.Sites) {
		s.Script(scripted.Grant, "a", "b", "c")
		r := &rig{Sites: s, pull: func() bool { return false }}
		scope := worktest.Scope(s.T, scripted.Timeout)
		r.Driver = r.newDriver(&Shared{Scope: scope, Peers: s.Peers, Counters: &counters.Counters{}, Quorum: r, Health: r}, "g")
		test(r)
	})
}

func (r *rig) newDriver(shared *Shared, group txlog.Group) *Driver {
	return New(shared, group, txlog.Genesis(group, scripted.Members()), Parts{
		Applier: r, Catcher: r, Puller: r,
		MembersChanged: func(m txlog.Membership) { r.epoch.Store(uint64(m.Epoch)) },
	})
}

func (r *rig) StartCatchUp(p txlog.Position) {
	// The real one calls the driver too, which would hang under its lock.
	if p > r.Decided() {
		r.wanted.Store(uint64(p))
	}
}

func (r *rig) Start()                        { r.applyStarts.Add(1) }
func (r *rig) Pull() (bool, error)           { return r.pull(), nil }
func (r *rig) Voter() txlog.Voter            { return scripted.Voter(scripted.Home) }
func (r *rig) Alone(txlog.Membership) bool   { return false }
func (r *rig) SickWithin(time.Duration) bool { return r.sickLately.Load() }

func (r *rig) Aside() error {
	if cause := r.sickness.Load(); cause != nil {
		return *cause
	}
	return nil
}

func (r *rig) BusyFor() time.Duration {
	if r.slowDisk.Load() {
		return scripted.Timeout
	}
	return 0
}

// learn has a driver learn one value at each of the next positions.
func (r *rig) learn(d *Driver, count int, value txlog.Value) {
	r.T.Helper()
	for range count {
		if err := d.Learn(r.Within(moment), d.Decided()+1, value); err != nil {
			r.T.Fatal(err)
		}
	}
}

// entryAfter returns an entry that can follow a prefix.
func entryAfter(prefix txlog.Chain, txs ...txlog.Tx) txlog.Value {
	return (&txlog.Entry{Prev: prefix.Digest, Txs: txs}).Value()
}

// someValue fills a position whose content does not matter.
var someValue = entryAfter(txlog.Chain{})

func leadOf(site string, round uint64) paxos.Lead {
	return paxos.Lead{Ballot: paxos.Ballot{Round: round}, Site: site, Address: scripted.Service(site).Addr}
}

// submitWithin takes a new transaction one step.
func (r *rig) submitWithin(limit time.Duration) (txlog.Verdict, error) {
	req := &wire.Commit{Tx: txlog.Tx{ID: txlog.ID{Begin: r.Decided()}, Writes: []txlog.Write{{Key: "x"}}}}
	ctx, cancel := context.WithTimeout(r.T.Context(), limit)
	defer cancel()
	step, err := r.Submit(ctx, new(txlog.NewValidator(&req.Tx)), req, nil)
	return step.Verdict, err
}

func (r *rig) submit() error {
	_, err := r.submitWithin(scripted.Timeout)
	return err
}

// mustSubmit takes a step that should leave the transaction to be submitted again.
func (r *rig) mustSubmit() {
	r.T.Helper()
	if verdict, err := r.submitWithin(scripted.Timeout); err != nil || verdict.Fate != txlog.Open {
		r.T.Fatalf("a step gave %+v, %v", verdict, err)
	}
}

func (r *rig) expectLeading(want bool) {
	r.T.Helper()
	time.Sleep(moment)
	if got := r.LeadsAs(r.Lead()); got != want {
		r.T.Fatalf("leading is %t, want %t", got, want)
	}
}

// amend has the sites grant every request, and changes their replies to one kind.
func (r *rig) amend(kind wire.Kind, change func(*wire.Reply), sites ...string) {
	r.Script(func(site string, req *wire.Request) *wire.Reply {
		reply := scripted.Grant(site, req)
		if req.Kind() == kind {
			change(reply)
		}
		return reply
	}, sites...)
}

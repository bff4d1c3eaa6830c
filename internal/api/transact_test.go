package api

import (
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/api/pb"
)

func TestNothingCommitsBeforeTheClientKnowsTheID(t *testing.T) {
	play(t, func(r *rig) {
		a, b := r.api("a"), r.api("b")
		e := a.open("Transact")
		id := e.step(commit(nil, addOf("g", "k", 1)), ready).Id
		time.Sleep(timeout)
		r.equal(b.get("g", "k"), "")
		done := e.step(commit(id), committed).Commit
		r.equal(done.Id == id.Id && done.Sums[0].Value == 1 && b.committed(id.Group, id.Id), true)

		// The stream goes on, and an id from before settles nothing of the next transaction.
		next := e.step(commit(id, addOf("g", "k", 1)), ready).Id
		r.equal(b.committed(next.Group, next.Id), false)
		r.wantReason(e.send(commit(next)).failure(), pb.Reason_CONFLICT, "fenced")

		e = a.open("Transact")
		e.step(commit(nil, addOf("g", "k", 1)), ready)
		r.wantReason(e.send(commit(id)).failure(), pb.Reason_INVALID, "after READY")
		e = a.open("Transact")
		e.step(commit(nil, addOf("g", "k", 1)), ready)
		e.step(&pb.TransactRequest{End: pb.TransactRequest_ROLLBACK}, rolledBack)
		r.equal(call[pb.AddResponse](b, "Add", addOf("g", "k", 0)).GetSum(), 1)
	})
}

func TestATransferAcrossGroupsCommitsInOneStepAndRoundTrip(t *testing.T) {
	play(t, func(r *rig) {
		a, b := r.api("a"), r.api("b")
		a.put("eu", "alice", "v=100")
		a.put("us", "bob", "v=0")
		e := a.open("Transact")
		start := time.Now()
		read := e.step(begin(true, getOf("us", "bob"), getOf("eu", "alice")), open)
		r.equal(show(read.Results[1].GetGet().Cells), "v=100")
		done := e.step(commit(read.Id, putOf("eu", "alice", "v=70"), putOf("us", "bob", "v=30")), committed)
		r.equal(time.Since(start) < 3*delay, true)
		r.equal(done.Commit.Id == read.Id.Id && b.committed(read.Id.Group, read.Id.Id), true)
		r.equal(b.get("eu", "alice")+b.get("us", "bob"), "v=70v=30")
	})
}

func TestABrokenStreamIsSettledAtAnotherSite(t *testing.T) {
	play(t, func(r *rig) {
		a, b := r.api("a"), r.api("b")
		a.put("eu", "k", "v=")
		a.put("us", "k", "v=")
		var commits, aborts int64
		for _, groups := range [][]string{{"eu"}, {"eu", "us"}} {
			// The stream ends before the service has the commit, and while that is on its way.
			for _, after := range []time.Duration{-1, delay / 2, 3 * delay / 2, 3 * delay} {
				e := a.open("Transact")
				req := commit(nil)
				for _, group := range groups {
					req.Operations = append(req.Operations, ops(addOf(group, "k", 1))...)
				}
				id := e.step(req, ready).Id
				if after >= 0 {
					e.send(commit(id))
					time.Sleep(after)
				}
				e.cancel()
				if b.committed(id.Group, id.Id) {
					commits++
				} else {
					aborts++
				}
				r.equal(call[pb.AddResponse](b, "Add", addOf("eu", "k", 0)).GetSum(), commits)
			}
		}
		r.equal(commits > 0 && aborts >= 2, true)
	})
}

func TestAConflictIsARerunOnlyIfAskedFor(t *testing.T) {
	play(t, func(r *rig) {
		a, b := r.api("a"), r.api("b")
		a.put("g", "k", "v=1")
		once, again := a.open("Transact"), a.open("Transact")
		onceID, firstID := once.step(begin(false, getOf("g", "k")), open).Id, again.step(begin(true, getOf("g", "k")), open).Id
		b.put("g", "k", "v=2")
		r.wantReason(once.send(commit(onceID, putOf("g", "k", "v=lost"))).failure(), pb.Reason_CONFLICT, "")
		r.equal(len(again.step(commit(firstID, putOf("g", "k", "v=lost")), rerun).Results), 0)

		read := again.step(&pb.TransactRequest{Operations: ops(getOf("g", "k"))}, open)
		r.equal(show(read.Results[0].GetGet().Cells), "v=2")
		again.step(commit(read.Id, putOf("g", "k", "v=3")), committed)
		r.equal(b.committed("g", firstID.Id), false)
		r.equal(b.get("g", "k"), "v=3")
	})
}

func TestARollbackAfterAStaleReadIsARerun(t *testing.T) {
	play(t, func(r *rig) {
		a, b := r.api("a"), r.api("b")
		b.put("g", "k", "v=old")
		r.equal(a.get("g", "k"), "v=old")
		r.Net.Cut("b0", "a0")
		b.put("g", "k", "v=new")
		giveUp := &pb.TransactRequest{Operations: ops(getOf("g", "k"), putOf("g", "k", "v=never")), End: pb.TransactRequest_ROLLBACK}
		e := a.open("Transact")
		r.equal(show(e.step(begin(true, getOf("g", "k")), open).Results[0].GetGet().Cells), "v=old")
		e.step(giveUp, rerun)
		r.equal(show(e.step(giveUp, rolledBack).Results[0].GetGet().Cells), "v=new")
		r.equal(b.get("g", "k"), "v=new")
	})
}

func TestAnUnknownOutcomeOnAStreamNamesTheIDThatTheClientKnows(t *testing.T) {
	play(t, func(r *rig) {
		a := r.api("a")
		a.put("eu", "k", "v=old")
		a.put("us", "k", "v=old")
		e := a.open("Transact")
		id := e.step(begin(true, getOf("us", "k")), open).Id
		r.cutOff("a")
		f := e.send(commit(id, putOf("eu", "k", "v=new"), putOf("us", "k", "v=new"))).failure()
		r.wantReason(f, pb.Reason_UNKNOWN_OUTCOME, "")
		r.equal(f.ID, id.Id)
	})
}

func TestAStreamThatEndsWithinATransactionCommitsNothing(t *testing.T) {
	play(t, func(r *rig) {
		a := r.api("a")
		e := a.open("Transact")
		e.step(begin(true, putOf("g", "k", "v=1")), open)
		r.Must(e.stream.CloseSend())
		r.wantReason(e.failure(), pb.Reason_INVALID, "rolled back")

		e = a.open("Transact")
		e.step(begin(true, putOf("g", "k", "v=1")), open)
		r.wantReason(e.send(begin(true)).failure(), pb.Reason_INVALID, "first request")
		r.equal(a.get("g", "k"), "")
	})
}

func TestShutdownLetsACommitEndAndNothingElse(t *testing.T) {
	play(t, func(r *rig) {
		a := r.api("a")
		a.put("g", "k", "v=old")
		idle, busy := a.open("Transact"), a.open("Transact")
		idle.step(begin(true, putOf("g", "other", "v=never")), open)
		busy.send(commit(busy.step(commit(nil, putOf("g", "k", "v=new")), ready).Id))
		time.Sleep(delay / 2)
		r.Must(a.server.Close())
		r.wantReason(idle.failure(), pb.Reason_UNAVAILABLE, "shutting down")
		reply := new(pb.TransactResponse)
		r.equal(busy.receive(reply) == nil && reply.State == committed, true)
	})
}

package driver

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/proposer"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

// runCampaign does the replica's tasks, one after another, until it has no more.
func (d *Driver) runCampaign(task replica.Task) {
	scope := d.shared.Scope
	// The pre-vote has one deadline, and the takeover another.
	ctx := scope.Life()
	for task != nil {
		switch t := task.(type) {
		case replica.AwaitTurn:
			task = d.step(d.awaitTurn(ctx, t)).Task
		case replica.Poll:
			ctx = scope.LongDeadline()
			task = d.step(d.poll(ctx, t)).Task
		case replica.AwaitLog:
			task = d.step(d.awaitLog(ctx, t)).Task
		case replica.Prepare:
			ctx = scope.LongDeadline()
			task = d.gatherPromises(ctx, t)
		case replica.PullLog:
			task = d.step(d.pullLog(t)).Task
		case replica.Fetch:
			task = d.step(d.fetch(ctx, t)).Task
		}
	}
}

func (d *Driver) awaitTurn(ctx context.Context, task replica.AwaitTurn) replica.Event {
	p := d.shared.Peers
	var delay time.Duration
	if task.Yield {
		turn := 4*p.Farthest(d.Tip().Members.Sites()) + 50*time.Millisecond
		delay = turn + rand.N(turn) - time.Since(task.LeadSince)
	}
	if err := peers.Sleep(ctx, delay); err != nil {
		return replica.Abandon{Err: err}
	}
	turn := replica.TurnCame{Attempt: rand.Uint64(), WallClock: p.WallClock()}
	if members := d.Tip().Members; d.shared.Quorum.Alone(members) {
		turn.Alone = members.Epoch
	}
	return turn
}

func (d *Driver) poll(ctx context.Context, task replica.Poll) replica.Event {
	standings, err := d.shared.Peers.Standings(ctx, task.Voters, &wire.Request{Group: d.group, Progress: &wire.Progress{}}, nil)
	if err != nil {
		return replica.Abandon{Err: err}
	}
	return replica.Polled{Standings: standings}
}

func (d *Driver) awaitLog(ctx context.Context, task replica.AwaitLog) replica.Event {
	d.parts.Catcher.StartCatchUp(task.Through)
	if err := d.AwaitDecided(ctx, task.Through); err != nil {
		return replica.Abandon{Err: err}
	}
	return replica.CaughtUp{}
}

// gatherPromises returns the next task, or nil if the campaign has ended.
func (d *Driver) gatherPromises(ctx context.Context, task replica.Prepare) (next replica.Task) {
	poll := d.shared.Peers.Poll(ctx, task.To, &wire.Request{Group: d.group, Prepare: task.Request})
	err := poll.Gather(ctx, func(r peers.Result) bool {
		promise := replica.Promise{Ballot: task.Request.Lead.Ballot, Site: r.From.Site, Err: r.Err}
		if r.Err == nil {
			promise.Answer, promise.Values = *r.Reply.Answer, r.Reply.Values
		}
		ready := d.step(promise)
		next = ready.Task
		return next != nil || ready.CampaignEnded
	})
	if err != nil {
		d.step(replica.Abandon{Err: err})
	}
	return next
}

func (d *Driver) pullLog(task replica.PullLog) replica.Event {
	if d.Decided() >= task.Through {
		return replica.CaughtUp{}
	}
	if moved, _ := d.parts.Puller.Pull(); !moved { // it logs the cause
		return replica.Abandon{Err: fmt.Errorf("cannot learn the log up to position %d", task.Through)}
	}
	return replica.CaughtUp{}
}

func (d *Driver) fetch(ctx context.Context, task replica.Fetch) replica.Event {
	values := make([]txlog.Value, len(task.Missing))
	var fetches errgroup.Group
	for i, m := range task.Missing {
		fetches.Go(func() (err error) {
			values[i], err = proposer.Fetch(ctx, d.shared.Peers, d.group, m.Vote, m.Holders)
			return err
		})
	}
	if err := fetches.Wait(); err != nil {
		return replica.Abandon{Err: err}
	}
	return replica.Fetched{Values: values}
}

package model

import (
	"errors"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

var abandon = replica.Abandon{Err: errors.New("the task has failed")}

// perform does a campaign's task, if there is one.
func (p *process) perform(task replica.Task) {
	number := p.task
	finish := func(event replica.Event) {
		if p.task == number {
			p.step(event)
		}
	}
	switch task := task.(type) {
	case replica.AwaitTurn:
		p.awaitTurn(task, finish)
	case replica.Poll:
		p.poll(task.Voters, finish)
	case replica.AwaitLog:
		p.pullThrough(task.Through, finish)
	case replica.Prepare:
		p.prepare(task)
	case replica.PullLog:
		p.pullThrough(p.tip()+1, finish)
	case replica.Fetch:
		p.fetch(task.Missing, finish)
	}
}

func (p *process) awaitTurn(task replica.AwaitTurn, finish func(replica.Event)) {
	w := p.world
	delay := w.upTo(w.plan.latency / 4)
	if turn := 8 * w.plan.latency; task.Yield {
		delay = turn + w.upTo(turn) - w.clock().Sub(task.LeadSince)
	}
	p.after(delay, func() { finish(replica.TurnCame{Attempt: w.rng.Uint64(), Alone: p.alone, WallClock: w.clock()}) })
}

func (p *process) poll(voters txlog.Membership, finish func(replica.Event)) {
	var standings []*wire.Standing
	failures := 0
	for _, site := range voters.Sites() {
		callOnce(p, p.world.serviceAt(site), (*process).serveStanding, func(standing *wire.Standing, err error) {
			if err == nil && voters.Has(standing.Voter) {
				standings = append(standings, standing)
			} else {
				failures++
			}
			switch {
			case len(standings) >= voters.Majority():
				finish(replica.Polled{Standings: standings})
			case len(voters.Members)-failures < voters.Majority():
				finish(abandon)
			}
		})
	}
}

// pullThrough gives up once as many pulls as there are services have brought nothing.
func (p *process) pullThrough(position txlog.Position, finish func(replica.Event)) {
	tries := len(p.world.services)
	var next func(moved bool)
	next = func(moved bool) {
		if !moved {
			tries--
		}
		switch {
		case p.tip() >= position:
			finish(replica.CaughtUp{})
		case tries == 0:
			finish(abandon)
		default:
			p.pull(next)
		}
	}
	p.pull(next)
}

// prepare passes on every answer, however late.
func (p *process) prepare(task replica.Prepare) {
	w, ballot := p.world, task.Request.Lead.Ballot
	if task.Request.Alone {
		w.ledger.alone = append(w.ledger.alone, ballot)
	}
	serve := func(at *process, reply func(replica.Promise)) { at.servePrepare(task.Request, reply) }
	for _, site := range task.To {
		call(p, w.serviceAt(site), serve, func(promise replica.Promise, err error) {
			promise.Ballot, promise.Site, promise.Err = ballot, site, err
			began := p.step(promise).TermBegan
			w.coverage.hitIf(began && task.Request.Alone, decidedAlone)
		})
	}
}

func (p *process) fetch(missing []replica.MissingValue, finish func(replica.Event)) {
	var fetched []txlog.Value
	for _, m := range missing {
		serve := func(at *process, reply func([]txlog.Value)) { reply(at.valueOf(m.Vote)) }
		callOnce(p, p.world.serviceAt(pick(p.world, m.Holders)), serve, func(values []txlog.Value, _ error) {
			fetched = append(fetched, values...)
			switch {
			case len(values) == 0:
				finish(abandon)
			case len(fetched) == len(missing):
				finish(replica.Fetched{Values: fetched})
			}
		})
	}
}

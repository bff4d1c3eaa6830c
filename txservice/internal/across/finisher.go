// Package across commits transactions that span groups, and finishes what others left.
//
// Such a transaction is committed exactly when each of its groups has its part in the
// decided log. Nothing else records that, so there is no coordinator to lose:
// [Finisher.Commit] only gathers the answers, and [Finisher.Start] anywhere comes to the same.
//
//   - Nobody aborts a transaction without a no in some log.
//   - Timers only say when to finish. One that is wrong costs an abort.
//   - Other groups are reached by requests alone, so they may be in other processes.
package across

import (
	"cmp"
	"context"
	"sync"

	"github.com/paxoscp/paxoscp/internal/ledger"
	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/stack"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

// maxFinishing bounds the transactions that a service finishes at once. The rest wait
// for a later tick.
const maxFinishing = 1024

// Groups passes a request to the service of this site that has its group.
type Groups func(context.Context, *wire.Request) (*wire.Reply, error)

// Finisher brings transactions to their end in all their groups: its clients' own, and those
// that others have left. It is safe for concurrent use.
type Finisher struct {
	Scope  *work.Scope
	Groups Groups

	mu      sync.Mutex
	running map[txlog.Nonce]bool
}

// Start finishes, in the background, the transaction of a part that a group's decided
// log shows open. That aborts it, unless every group has said yes by then.
func (f *Finisher) Start(group txlog.Group, part *ledger.Row) {
	nonce := part.ID().Nonce
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.running[nonce] || len(f.running) >= maxFinishing {
		return
	}
	if f.running == nil {
		f.running = map[txlog.Nonce]bool{}
	}
	f.running[nonce] = true
	f.Scope.Go(func() {
		mark.FinishByAnother.Hit()
		if err := f.finish(nonce, part.Tx.Part.Manifest); err != nil {
			f.Scope.Warn(f.Scope.GroupLogger(group).WithError(err), "a transaction across groups cannot be finished yet, and keeps its locks")
		}
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.running, nonce)
	})
}

func (f *Finisher) finish(nonce txlog.Nonce, manifest txlog.Manifest) error {
	t := f.settle(f.Scope.LongDeadline(), nonce, manifest)
	if !t.settled() {
		return t.err
	}
	return f.resolveAll(t.endings(nonce))
}

// settle has each group show its yes or rule one out. It asks the one that showed the part
// too, so that no yes rests on where the caller found it.
func (f *Finisher) settle(ctx context.Context, nonce txlog.Nonce, manifest txlog.Manifest) *tally {
	return f.poll(ctx, manifest, func(i int) *wire.Request {
		return &wire.Request{Group: manifest[i].Group, Settle: &wire.Settle{Part: txlog.ID{Begin: manifest[i].Begin, Nonce: nonce}}}
	})
}

// answer is one group's reply.
type answer struct {
	// share is the group's place in the manifest.
	share int
	reply *wire.Reply
	err   error
}

// askAll sends so many requests at once.
func (f *Finisher) askAll(ctx context.Context, count int, request func(i int) *wire.Request) <-chan answer {
	answers := make(chan answer, count)
	for i := range count {
		f.Scope.Go(func() {
			stack.GrowLess()
			reply, err := f.Groups(ctx, request(i))
			answers <- answer{i, reply, err}
		})
	}
	return answers
}

// poll gathers the groups' verdicts, until they settle the transaction or all have answered.
func (f *Finisher) poll(ctx context.Context, manifest txlog.Manifest, request func(i int) *wire.Request) *tally {
	t := newTally(manifest)
	answers := f.askAll(ctx, len(manifest), request)
	for left := len(manifest); left > 0 && !t.conflicted(); left-- {
		t.add(next(ctx, answers))
	}
	return t
}

// resolveAll sends resolves to their groups, and waits for them.
func (f *Finisher) resolveAll(endings []ending) (err error) {
	ctx := f.Scope.LongDeadline()
	answers := f.askAll(ctx, len(endings), func(i int) *wire.Request {
		return &wire.Request{Group: endings[i].group, Resolve: endings[i].resolve}
	})
	for range endings {
		err = cmp.Or(next(ctx, answers).err, err)
	}
	return err
}

// next returns an answer that has come, or else one with the context's error.
func next(ctx context.Context, answers <-chan answer) answer {
	if len(answers) > 0 {
		return <-answers
	}
	select {
	case a := <-answers:
		return a
	case <-ctx.Done():
		return answer{err: ctx.Err()}
	}
}

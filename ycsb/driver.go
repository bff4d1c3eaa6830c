package ycsb

import (
	"context"
	"errors"
	"fmt"
	"math"
	"runtime/debug"
	"strconv"
	"time"

	"github.com/magiconair/properties"
	"github.com/pingcap/go-ycsb/pkg/client"
	"github.com/pingcap/go-ycsb/pkg/prop"
	goycsb "github.com/pingcap/go-ycsb/pkg/ycsb"

	"github.com/paxoscp/paxoscp/ycsb/internal/workload"
)

// giveUpAfter is how many transactions in a row, beyond one for each thread and
// the errors allowed, may get no answer before the run is abandoned.
const giveUpAfter = 10

// driver is the workload that go-ycsb's client sees. That client's own counts,
// throttle and warm-up cannot keep a schedule, so its threads are told to loop
// for ever, and each stops when the schedule has no more for it.
type driver struct {
	goycsb.Workload // the client calls no other method
	*run
	// work outlives the client's context, so that transactions under way can end.
	work context.Context
	fail context.CancelCauseFunc
}

type thread struct {
	step workload.Thread
	stop context.CancelFunc
}

type threadKey struct{}

// drive returns when all threads have ended, with the reason if they gave up.
func (r *run) drive(ctx, work context.Context) error {
	threads, fail := context.WithCancelCause(context.WithoutCancel(ctx))
	defer fail(nil)
	defer context.AfterFunc(ctx, func() { fail(nil) })()
	client.NewClient(properties.LoadMap(map[string]string{
		prop.ThreadCount:    strconv.FormatInt(r.threads, 10),
		prop.OperationCount: strconv.FormatInt(math.MaxInt64, 10),
		prop.LogInterval:    strconv.Itoa(math.MaxInt32), // it would print to standard output
	}), &driver{run: r, work: work, fail: fail}, db{}).Run(threads)
	if err := context.Cause(threads); err != context.Canceled { //nolint:errorlint // only fail(nil) gives this very error
		return err
	}
	return nil
}

func (d *driver) InitThread(ctx context.Context, _, _ int) context.Context {
	ctx, stop := context.WithCancel(ctx)
	return context.WithValue(ctx, threadKey{}, thread{d.workload.NewThread(), stop})
}

func (*driver) CleanupThread(context.Context) {}

func (d *driver) DoTransaction(ctx context.Context, _ goycsb.DB) error {
	defer func() {
		// The client would let the process report success before it crashed.
		if cause := recover(); cause != nil {
			d.fail(fmt.Errorf("a thread panicked: %v\n%s", cause, debug.Stack()))
		}
	}()
	t := ctx.Value(threadKey{}).(thread)
	turn, ok := d.schedule.next()
	if !ok || !sleepUntil(ctx, turn.due) {
		t.stop()
		return nil
	}
	t.step(turn.n, func(txn workload.Txn) { d.execute(ctx, turn, txn) })
	return nil
}

func (d *driver) execute(ctx context.Context, turn ticket, txn workload.Txn) {
	c, begun := d.Clients[uint64(turn.n)%uint64(len(d.Clients))], time.Now()
	var o outcome
	try := func() error {
		o = d.attempt(d.work, c, txn)
		return o.err
	}
	var err error
	if d.load {
		err = retryWhileUnavailable(ctx, 2*d.Timeout, try)
	} else {
		err = try()
	}
	o.due = turn.due
	o.begun = begun
	o.ended = time.Now()

	cutShort := d.work.Err() != nil && err != nil && o.ID == ""
	var failing int64
	if turn.n >= 0 && !cutShort {
		failing = d.tally.add(txn, o)
	}
	switch {
	case errors.Is(err, workload.ErrInvariant):
		d.fail(err)
	case d.load && err != nil:
		d.fail(fmt.Errorf("the load is incomplete: %w", err))
	case failing > d.threads+d.maxErrors+giveUpAfter:
		d.fail(fmt.Errorf("gave up after %d transactions in a row failed: %w", failing, err))
	}
}

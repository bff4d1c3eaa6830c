package ycsb

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"math"
	"math/rand/v2"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/ycsb/internal/props"
	"github.com/paxoscp/paxoscp/ycsb/internal/workload"
)

// grace is how long transactions under way may go on after an interruption.
const grace = 3 * time.Second

// Options says where a phase runs.
type Options struct {
	// Clients take transactions in turn. One is usual. The caller closes them.
	Clients []*txclient.Client
	// Protocol is the one that the clients were opened with.
	Protocol txclient.Protocol
	// Site labels the result. It also varies the seed, so that instances at
	// different sites do not run the same transactions in step.
	Site string
	// Timeout bounds one transaction. Zero means 30 s.
	Timeout time.Duration
	// Progress, if set, is called about once a second until the phase returns.
	Progress func(Progress)
}

// Progress is the state of a phase that is under way.
type Progress struct {
	Counts
	// Planned is the number of transactions, or 0 if only time limits the run.
	Planned int64
	Elapsed time.Duration
}

// Load is YCSB's load phase. It retries each insert until it commits. Its
// results are as for [Run].
func Load(ctx context.Context, p *Properties, o Options) (*Result, error) {
	return runPhase(ctx, &p.set, o, true)
}

// Run is YCSB's run phase. Ending the context interrupts it.
//
// If the phase began, there is a result, even beside an error. It is an error
// if the run was interrupted, an invariant broke, nothing committed, or errors
// and unknown outcomes together exceed the property paxoscp.maxerrors. If those
// were all unknown outcomes, the error matches [txclient.ErrUnknownOutcome].
//
// Setting up the core workload redirects os.Stdout for a moment, since go-ycsb
// prints there.
func Run(ctx context.Context, p *Properties, o Options) (*Result, error) {
	return runPhase(ctx, &p.set, o, false)
}

// run is one phase.
type run struct {
	Options
	load, localRead    bool
	threads, maxErrors int64
	workload           *workload.Workload
	schedule           *schedule
	tally              *tally
}

func runPhase(ctx context.Context, p *props.Set, o Options, load bool) (*Result, error) {
	r, err := newRun(p, o, load)
	if err != nil {
		return nil, err
	}
	work, abandon := context.WithCancel(context.WithoutCancel(ctx))
	defer abandon()
	go func() {
		select {
		case <-ctx.Done():
			sleepUntil(work, time.Now().Add(grace))
			abandon()
		case <-work.Done():
		}
	}()
	defer r.report()()
	if err := r.prepare(ctx); err != nil {
		return nil, err
	}

	r.schedule.start = time.Now()
	err = r.drive(ctx, work)
	elapsed := time.Since(r.schedule.start) - r.schedule.warmUp
	r.settle(work)

	result := r.tally.summary()
	result.Seconds = max(elapsed, time.Microsecond).Seconds()
	result.Interrupted = ctx.Err() != nil
	if r.workload.Economy != nil && (!load || err == nil && !result.Interrupted) {
		var broken error
		result.Economy, broken = r.validate(work, result.Attempted())
		err = cmp.Or(broken, err)
	}
	if err = cmp.Or(err, r.judge(result)); err != nil {
		result.Failure = err.Error()
	}
	return result, err
}

func newRun(p *props.Set, o Options, load bool) (*run, error) {
	if len(o.Clients) == 0 {
		return nil, errors.New("ycsb: Options.Clients is empty")
	}
	o.Timeout = cmp.Or(o.Timeout, 30*time.Second)
	seed := rand.Int64N(1e9)
	if p.Has("paxoscp.seed") {
		seed = p.Int("paxoscp.seed")
	}
	mixed := fnv.New64a()
	fmt.Fprint(mixed, seed, " ", o.Site)
	w, err := workload.New(p, load, mixed.Sum64())
	if err != nil {
		return nil, err
	}
	r := &run{
		Options: o, load: load, localRead: p.Bool("paxoscp.localread"),
		threads: p.Int("threadcount"), maxErrors: p.Int("paxoscp.maxerrors"), workload: w,
		schedule: &schedule{count: w.Count, rate: p.Float("target") / float64(w.Batch)},
		tally:    &tally{operations: map[string]*histogram{}},
	}
	r.tally.result = Result{Workload: string(p.Workload()), Phase: "load", Protocol: o.Protocol, Site: o.Site, Properties: p.Effective()}
	r.tally.result.Properties["paxoscp.seed"] = strconv.FormatInt(seed, 10)
	if !load {
		r.tally.result.Phase = "run"
		r.schedule.warmUp = p.Seconds("warmuptime")
		r.schedule.limit = p.Seconds("maxexecutiontime")
		if p.Text("paxoscp.arrivals") == "random" {
			r.schedule.random = rand.New(rand.NewPCG(1, mixed.Sum64()))
		}
	}
	return r, nil
}

// prepare fails early if the cluster is out of reach, and brings each client up
// to date, so that its local snapshots include the load.
func (r *run) prepare(ctx context.Context) error {
	for _, c := range r.Clients {
		err := retryWhileUnavailable(ctx, min(r.Timeout/3, time.Minute), func() error {
			ctx, cancel := context.WithTimeout(ctx, r.Timeout)
			defer cancel()
			return r.begin(ctx, c)
		})
		if err != nil {
			return err
		}
	}
	if r.workload.Economy == nil || r.load {
		return nil
	}
	audit, err := r.audit(ctx)
	if err == nil && audit.AccountsFound < audit.Accounts {
		return fmt.Errorf("%s %d of the %d accounts; load it first, with the same properties", holders(r.workload.Economy.Groups), audit.AccountsFound, audit.Accounts)
	}
	return err
}

// holders begins a sentence on what the groups hold.
func holders(groups []string) string {
	if len(groups) == 1 {
		return fmt.Sprintf("group %q holds", groups[0])
	}
	return fmt.Sprintf("the economy in groups %q to %q holds", groups[0], groups[len(groups)-1])
}

// begin confirms the workload's groups. With several it reads across them, so that a
// cluster whose level is too low refuses before anything is loaded.
func (r *run) begin(ctx context.Context, c *txclient.Client) error {
	e := r.workload.Economy
	if e == nil || len(e.Groups) == 1 {
		_, err := c.Begin(ctx, r.workload.Group)
		return err
	}
	return c.ViewAcross(ctx, func(txs *txclient.Across) error {
		for _, group := range e.Groups {
			if _, err := txs.Group(group).GetRow("no account"); err != nil && !errors.Is(err, txclient.ErrNotFound) {
				return err
			}
		}
		return nil
	}, txclient.InGroups(e.Groups...))
}

// report starts the progress reports, and returns a function that ends them.
func (r *run) report() (stop func()) {
	if r.Progress == nil {
		return func() {}
	}
	ctx, cancel := context.WithCancel(context.Background())
	done, began := make(chan struct{}), time.Now()
	go func() {
		defer close(done)
		for sleepUntil(ctx, time.Now().Add(time.Second)) {
			r.Progress(Progress{r.tally.counts(), r.workload.Count, time.Since(began)})
		}
	}()
	return func() {
		cancel()
		<-done
	}
}

// settle asks for the outcomes that were unknown, fencing those still open.
func (r *run) settle(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, r.Timeout)
	defer cancel()
	var asking errgroup.Group
	asking.SetLimit(16)
	for _, d := range r.tally.doubts {
		asking.Go(func() error {
			_, err := r.Clients[0].Outcome(ctx, d.group, d.id)
			r.tally.settle(err)
			return nil
		})
	}
	_ = asking.Wait() // none fails
}

// audit sums the accounts in one strictly serializable transaction, so other
// instances may still be running.
func (r *run) audit(ctx context.Context) (*Audit, error) {
	e := r.workload.Economy
	a := &Audit{Accounts: e.Accounts, Total: e.Total}
	err := retryWhileUnavailable(ctx, r.Timeout, func() error {
		ctx, cancel := context.WithTimeout(ctx, r.Timeout+time.Duration(e.Accounts)*time.Millisecond)
		defer cancel()
		sum := func(in func(string) *txclient.Tx) (err error) {
			a.AccountsFound, a.Counted, err = e.Audit(in)
			return err
		}
		if len(e.Groups) > 1 {
			return r.Clients[0].ViewAcross(ctx, func(txs *txclient.Across) error { return sum(txs.Group) }, txclient.InGroups(e.Groups...))
		}
		return r.Clients[0].View(ctx, e.Groups[0], func(tx *txclient.Tx) error {
			return sum(func(string) *txclient.Tx { return tx })
		})
	})
	if err != nil {
		return nil, fmt.Errorf("summing the accounts: %w", err)
	}
	return a, nil
}

func (r *run) validate(ctx context.Context, attempted int64) (*Audit, error) {
	a, err := r.audit(ctx)
	if err != nil {
		return nil, err
	}
	a.AnomalyScore = math.Abs(float64(a.Total-a.Counted)) / float64(max(attempted, 1))
	a.Valid = a.Counted == a.Total && a.AccountsFound == a.Accounts
	if !a.Valid {
		err = fmt.Errorf("%w: %d of %d accounts hold %d, and the total should be %d", workload.ErrInvariant, a.AccountsFound, a.Accounts, a.Counted, a.Total)
	}
	return a, err
}

func (r *run) judge(result *Result) error {
	switch tooMany := result.Errors+result.Unknown > r.maxErrors; {
	case result.Interrupted:
		return fmt.Errorf("interrupted after %d transactions; the results are partial", result.Attempted())
	case tooMany && result.Errors > 0:
		return fmt.Errorf("%d of %d transactions failed, the first with: %s", result.Errors, result.Attempted(), result.FirstError)
	case tooMany:
		return fmt.Errorf("%w for %d of %d transactions", txclient.ErrUnknownOutcome, result.Unknown, result.Attempted())
	case result.Commits == 0:
		return fmt.Errorf("none of %d transactions committed", result.Attempted())
	}
	return nil
}

package paper

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"
	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/internal/lab/localcluster"
	"github.com/paxoscp/paxoscp/internal/lab/slowstore"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice/store"
	"github.com/paxoscp/paxoscp/ycsb"
)

// Options says which experiments to run.
type Options struct {
	// Figures lists numbers from 4 to 8. Empty means all.
	Figures []int
	Profile Profile
	// Transactions is the number for each YCSB instance, and Repeats the number
	// of times that each experiment runs.
	Transactions, Repeats int
	// Seed fixes the transactions and their arrivals.
	Seed uint64
	// OpenStore returns an empty store for a cluster's site, counted from 0, and
	// Store describes those stores for the report.
	OpenStore func(ctx context.Context, cluster string, site int) (store.Store, error)
	Store     string
	// Progress and Logger may be nil.
	Progress func(string)
	Logger   logrus.FieldLogger
}

// Trial is one run of one YCSB instance.
type Trial struct {
	Point
	Repeat int          `json:"repeat"`
	Result *ycsb.Result `json:"result"`
}

// Run runs the experiments side by side, each on a group of its own. If they
// began, there is a report, even beside an error.
func Run(ctx context.Context, o Options) (*Report, error) {
	figures := selected(o.Figures)
	if len(figures) == 0 || o.Transactions < 1 || o.Repeats < 1 || o.Profile != As2012 && o.Profile != Today {
		return nil, errors.New("paper: Options needs figures from 4 to 8, a profile, and positive counts")
	}
	l := &lab{Options: o, protocols: protocols, storeTime: o.Profile.storeTime}
	began := time.Now()
	trials, err := l.run(ctx, pointsOf(figures))
	if trials == nil {
		return nil, err
	}
	settings := Settings{
		Profile: o.Profile, Store: o.Store, StoreTimeMS: l.slowedTo.Seconds() * 1000, Transactions: o.Transactions, Repeats: o.Repeats, Seed: o.Seed,
		MeasuredMS: float64(l.took.Microseconds()) / 1000, WarmUpSeconds: l.warmUp.Seconds(),
		Seconds: time.Since(began).Seconds(), Machine: fmt.Sprintf("%s/%s, %d cores, %s", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.Version()),
	}
	settings.Caveat = l.caveats(err)
	return newReport(settings, figures, trials), err
}

// caveats gives every reason not to compare the trials with the paper's.
func (l *lab) caveats(failure error) string {
	var all []string
	if l.Transactions != FullRun {
		all = append(all, fmt.Sprintf("Each YCSB instance ran %d transactions, and the paper's ran %d.", l.Transactions, FullRun))
	}
	if l.Profile != As2012 {
		all = append(all, "The stores ran at today's speed, at which transactions seldom meet.")
	}
	if l.took > l.slowedTo+l.slowedTo/10 {
		all = append(all, fmt.Sprintf("The machine could not keep up: a store operation took %v and not %v. Leave it idle, or use fewer repeats.",
			l.took.Round(time.Millisecond), l.slowedTo))
	}
	if failure != nil {
		all = append(all, "The run did not finish cleanly: "+failure.Error())
	}
	return strings.Join(all, " ")
}

// lab holds the clusters and clients of one set of experiments.
type lab struct {
	Options
	protocols []txclient.Protocol
	storeTime func(shared bool) time.Duration

	mu        sync.Mutex
	clusters  map[string]*localcluster.Cluster
	instances []*instance
	meter     slowstore.Meter
	// slowedTo is the time asked of a store operation, and took its measured mean.
	slowedTo, took time.Duration
	// warmUp lets HBase's JVMs compile their code before anything is counted.
	warmUp time.Duration
}

// instance is a trial that is ready to run.
type instance struct {
	Trial
	properties *ycsb.Properties
	options    ycsb.Options
	// loads is set for one instance of each group.
	loads bool
	// delay is how long after the first instances this one starts.
	delay time.Duration
	done  atomic.Int64
}

func (l *lab) say(format string, args ...any) {
	if l.Progress != nil {
		l.Progress(fmt.Sprintf(format, args...))
	}
}

func (l *lab) run(ctx context.Context, points []Point) (trials []Trial, err error) {
	defer func() { err = errors.Join(err, l.close()) }()
	if err := l.startClusters(ctx, points); err != nil {
		return nil, err
	}
	// The points of one transaction a second run throughout. The faster ones take
	// turns beside them, or they would double the load while they lasted.
	turn := l.warmUp
	for _, p := range points {
		var delay time.Duration
		if p.Target > 1 {
			delay = turn
			turn = turn + time.Duration(float64(l.Transactions)/p.Target*float64(time.Second))
		}
		for repeat := 1; repeat <= l.Repeats; repeat++ {
			for _, protocol := range l.protocols {
				if err := l.add(ctx, p, repeat, protocol, delay); err != nil {
					return nil, err
				}
			}
		}
	}
	if err := l.load(ctx); err != nil {
		return nil, err
	}

	stop := l.followProgress(max(turn, l.warmUp+time.Duration(l.Transactions)*time.Second))
	var running errgroup.Group
	for _, in := range l.instances {
		running.Go(func() error { return l.measure(ctx, in) })
	}
	err = running.Wait()
	stop()
	if ctx.Err() != nil {
		err = errors.New("interrupted; the results are partial")
	}
	for _, in := range l.instances {
		if in.Result != nil {
			trials = append(trials, in.Trial)
		}
	}
	return trials, err
}

func (l *lab) startClusters(ctx context.Context, points []Point) error {
	l.clusters = map[string]*localcluster.Cluster{}
	var starting errgroup.Group
	for i, p := range points {
		if slices.ContainsFunc(points[:i], func(q Point) bool { return q.Cluster == p.Cluster }) {
			continue
		}
		sites := siteNames(p.Cluster)
		open := func(ctx context.Context, site string) (store.Store, error) {
			l.say("starting site %s of %s", site, p.Cluster)
			s, err := l.OpenStore(ctx, p.Cluster, slices.Index(sites, site))
			if err != nil {
				return nil, err
			}
			l.mu.Lock()
			defer l.mu.Unlock()
			l.slowedTo = l.storeTime(s.Shared())
			if s.Shared() {
				l.warmUp = min(time.Minute, time.Duration(l.Transactions)*time.Second/2)
			}
			return l.meter.Wrap(s, l.slowedTo), nil
		}
		starting.Go(func() error {
			o := localcluster.Options{Sites: sites, Regions: p.Cluster, OpenStore: open, Logger: l.Logger}
			if l.Profile == As2012 {
				o.CacheBytes = -1 // every read of the prototype went to its store
			}
			c, err := localcluster.Start(ctx, o)
			if err != nil {
				return fmt.Errorf("cluster %s: %w", p.Cluster, err)
			}
			l.mu.Lock()
			defer l.mu.Unlock()
			l.clusters[p.Cluster] = c
			return nil
		})
	}
	return starting.Wait()
}

// add prepares the instances of one experiment. The protocols get the same seed,
// and every point and repeat another.
func (l *lab) add(ctx context.Context, p Point, repeat int, protocol txclient.Protocol, delay time.Duration) error {
	seed := fnv.New32a()
	fmt.Fprint(seed, l.Seed, p, repeat)
	properties, err := ycsb.ReadProperties(nil, "workload=paper", "threadcount=4", "paxoscp.localread=true",
		fmt.Sprint("warmuptime=", max(l.warmUp-delay, 0).Seconds()),
		fmt.Sprintf("table=%s-%d-%v-%d", protocol, p.Attributes, p.Target, repeat), fmt.Sprint("paxoscp.seed=", seed.Sum32()),
		fmt.Sprint("operationcount=", l.Transactions), fmt.Sprint("paper.attributes=", p.Attributes), fmt.Sprint("target=", p.Target))
	if err != nil {
		return err
	}
	c := l.clusters[p.Cluster]
	for i, site := range p.instances() {
		client, err := c.Client(ctx, site, txclient.WithProtocol(protocol), txclient.WithLocalService(c.Service(site)))
		if err != nil {
			return err
		}
		l.instances = append(l.instances, &instance{
			Trial: Trial{Point: p, Repeat: repeat}, properties: properties, loads: i == 0, delay: delay,
			options: ycsb.Options{Clients: []*txclient.Client{client}, Protocol: protocol, Site: site, Timeout: 2 * time.Minute},
		})
	}
	return nil
}

func (l *lab) load(ctx context.Context) error {
	loading, ctx := errgroup.WithContext(ctx)
	for _, in := range l.instances {
		if in.loads {
			loading.Go(func() error {
				_, err := ycsb.Load(ctx, in.properties, in.options)
				l.say("loading the groups")
				return in.describe(err)
			})
		}
	}
	return loading.Wait()
}

func (l *lab) measure(ctx context.Context, in *instance) (err error) {
	select {
	case <-time.After(in.delay):
	case <-ctx.Done():
		return nil
	}
	o := in.options
	o.Progress = func(p ycsb.Progress) { in.done.Store(p.Attempted()) }
	if in.Result, err = ycsb.Run(ctx, in.properties, o); in.Result == nil {
		return in.describe(err)
	}
	in.done.Store(in.Result.Attempted())
	if in.Result.Aborts == int64(l.Transactions) {
		return nil // a result like any other
	}
	return in.describe(err)
}

// followProgress reports progress, and times the stores after the warm-up, until stop is called.
func (l *lab) followProgress(expected time.Duration) (stop func()) {
	began, stopped, ticks := time.Now(), make(chan struct{}), time.NewTicker(time.Second)
	warm := time.After(l.warmUp)
	var following sync.WaitGroup
	following.Go(func() {
		for {
			select {
			case <-warm:
				l.meter.Take()
			case <-ticks.C:
				var done int64
				for _, in := range l.instances {
					done += in.done.Load()
				}
				l.say("%v of about %v: %d of %d transactions", time.Since(began).Round(time.Second), expected.Round(time.Second), done, l.Transactions*len(l.instances))
			case <-stopped:
				return
			}
		}
	})
	return func() {
		close(stopped)
		following.Wait()
		ticks.Stop()
		l.took = l.meter.Take()
	}
}

func (in *instance) describe(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s on %s with %d attributes at %v a second: %w", in.options.Protocol, in.Cluster, in.Attributes, in.Target, err)
}

func (l *lab) close() error {
	var clients, services errgroup.Group
	for _, in := range l.instances {
		clients.Go(in.options.Clients[0].Close)
	}
	err := clients.Wait()
	for _, c := range l.clusters {
		services.Go(c.Close)
	}
	return cmp.Or(services.Wait(), err)
}

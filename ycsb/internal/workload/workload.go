// Package workload says what each transaction of a YCSB run does. Pacing,
// committing and counting are the caller's.
//
// A [Workload] gives each thread a [Thread], which makes up the [Txn] of a number. In
// the paper's workload and the closed economy, the random numbers come from the seed
// and that number, and not from the thread that runs it.
package workload

import (
	"context"
	"errors"
	"math/rand"
	randv2 "math/rand/v2"
	"strconv"

	"github.com/pingcap/go-ycsb/pkg/generator"
	"github.com/pingcap/go-ycsb/pkg/ycsb"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/ycsb/internal/props"
)

// ErrInvariant means that the data is not what the workload left there.
var ErrInvariant = errors.New("invariant broken")

// Kind names a transaction's line in the results.
type Kind string

// The kinds. All but the last two are YCSB's.
const (
	Read            Kind = "READ"
	Scan            Kind = "SCAN"
	Update          Kind = "UPDATE"
	Insert          Kind = "INSERT"
	ReadModifyWrite Kind = "READ_MODIFY_WRITE"
	Batch           Kind = "BATCH"
	Transaction     Kind = "TRANSACTION"
)

// Txn is one transaction.
type Txn struct {
	Kind  Kind
	Group string
	// Other is the second group of a transaction across groups, which writes in both.
	Other  string
	Writes bool
	// Body may run more than once. It counts the reads that found nothing.
	Body func(ctx context.Context, db ycsb.DB) (absent int, err error)
}

// Thread makes up transaction n and hands it to run, which returns once it has
// ended. A warm-up has negative numbers. It is for one goroutine.
type Thread func(n int64, run func(Txn))

// Workload is one phase of a workload.
type Workload struct {
	// Group is the first of the groups that it uses.
	Group string
	// Count is the number of transactions. Zero means no limit.
	Count int64
	// Batch is how many of the operations that YCSB counts make a transaction.
	Batch int64
	// NewThread is safe for concurrent use.
	NewThread func() Thread
	// Economy is set if the accounts must add up when the phase ends.
	Economy *Economy
}

// New checks the properties against each other, and returns the load phase or
// the run phase of the workload that they describe.
func New(p *props.Set, load bool, seed uint64) (*Workload, error) {
	if !load && p.Int("operationcount") == 0 && p.Seconds("maxexecutiontime") == 0 {
		return nil, p.Refuse("operationcount", "or maxexecutiontime must be above 0, or the run would never end")
	}
	switch p.Workload() {
	case props.Paper:
		return newPaper(p, load, seed)
	case props.Economy:
		return newEconomy(p, load, seed)
	}
	return newCore(p, load)
}

// seededSource gives each transaction its own random numbers, so that a seed fixes the
// transactions whichever thread runs them.
type seededSource struct {
	randv2.PCG
	seed uint64
	rand *rand.Rand
}

func newSeededSource(seed uint64) *seededSource {
	d := &seededSource{seed: seed}
	d.rand = rand.New(d)
	return d
}

func (d *seededSource) Int63() int64 { return int64(d.Uint64() >> 1) }

func (d *seededSource) Seed(n int64) { d.PCG.Seed(d.seed, uint64(n)*0x9e3779b97f4a7c15) }

func (d *seededSource) of(n int64) *rand.Rand {
	d.Seed(n)
	return d.rand
}

// newChooser returns a maker of generators of 0 to n-1. Each thread needs its own.
func newChooser(p *props.Set, n int64) (func() ycsb.Generator, error) {
	switch p.Text("requestdistribution") {
	case "uniform":
		return func() ycsb.Generator { return generator.NewUniform(0, n-1) }, nil
	case "zipfian":
		return func() ycsb.Generator { return generator.NewScrambledZipfian(0, n-1, generator.ZipfianConstant) }, nil
	case "hotspot":
		return func() ycsb.Generator {
			return generator.NewHotspot(0, n-1, p.Float("hotspotdatafraction"), p.Float("hotspotopnfraction"))
		}, checkHotspot(p, n)
	}
	return nil, p.Refuse("requestdistribution", "must be uniform, zipfian or hotspot in the %s workload", p.Workload())
}

func checkHotspot(p *props.Set, n int64) error {
	hot, share := int64(float64(n)*p.Float("hotspotdatafraction")), p.Float("hotspotopnfraction")
	if hot == 0 && share > 0 || hot == n && share < 1 {
		return p.Refuse("hotspotdatafraction", "makes %d of %d items hot; there must be both hot and cold ones", hot, n)
	}
	return nil
}

// checkSize refuses a transaction of that many cells if it could not commit.
func checkSize(p *props.Set, blame string, cells, bytesEach int64) error {
	const overhead = 48 // a numbered key and attribute, with their lengths
	if size := cells * (bytesEach + overhead); size > txlog.MaxTx {
		return p.Refuse(blame, "makes a transaction of %d values and about %d bytes, and the limit is %d; use fewer or shorter values", cells, size, txlog.MaxTx)
	}
	return nil
}

// recordRange returns the records that this process loads or chooses from.
func recordRange(p *props.Set) (first, count int64, err error) {
	all, first := p.Int("recordcount"), p.Int("insertstart")
	count = all - first
	if p.Has("insertcount") {
		count = p.Int("insertcount")
	}
	switch {
	case all == 0:
		err = p.Refuse("recordcount", "must be at least 1; set it in a property file or with -p recordcount=1000")
	case first >= all:
		err = p.Refuse("insertstart", "must be below recordcount, which is %d", all)
	case first+count > all:
		err = p.Refuse("insertcount", "must be at most recordcount less insertstart, which is %d", all-first)
	}
	return first, count, err
}

// mix is the weight of each of YCSB's operations.
type mix struct{ read, update, insert, scan, modify float64 }

func readMix(p *props.Set) (mix, error) {
	m := mix{p.Float("readproportion"), p.Float("updateproportion"), p.Float("insertproportion"), p.Float("scanproportion"), p.Float("readmodifywriteproportion")}
	if m == (mix{}) {
		return m, p.Refuse("readproportion", "and all other proportions are 0; raise at least one")
	}
	if p.Int("minscanlength") > p.Int("maxscanlength") {
		return m, p.Refuse("minscanlength", "must be at most maxscanlength, which is %d", p.Int("maxscanlength"))
	}
	return m, nil
}

// groupName names the i-th of the groups that a table is spread over.
func groupName(table string, i, groups int64) string {
	if groups == 1 {
		return table
	}
	return table + strconv.FormatInt(i, 10)
}

func batches(count, size int64) int64 { return (count + size - 1) / size }

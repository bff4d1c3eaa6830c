package workload

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/magiconair/properties"
	"github.com/pingcap/go-ycsb/pkg/measurement"
	"github.com/pingcap/go-ycsb/pkg/util"
	_ "github.com/pingcap/go-ycsb/pkg/workload" // registers "core"
	"github.com/pingcap/go-ycsb/pkg/ycsb"

	"github.com/paxoscp/paxoscp/ycsb/internal/props"
)

// The core workload reports to go-ycsb's one global measurement, which must exist.
func init() { measurement.InitMeasure(properties.NewProperties()) }

// core runs go-ycsb's own core workload against a recorder, and replays each
// operation's calls as one transaction. That puts both halves of a
// read-modify-write into one, and lets a stale read be repeated.
type core struct {
	group        string
	load         bool
	count, batch int64
	verify       func(key string, row map[string][]byte) error

	// mu guards the stock workload, whose threads share unguarded generators.
	mu    sync.Mutex
	stock ycsb.Workload
	// state is one stock thread's, which all share. Each is seeded from the clock,
	// so threads that start within one tick would all do the same.
	state context.Context
}

func newCore(p *props.Set, load bool) (*Workload, error) {
	_, records, err := recordRange(p)
	if err != nil {
		return nil, err
	}
	c := &core{group: p.Text("table"), load: load, count: p.Int("operationcount"), batch: p.Int("batch.size")}
	if load {
		c.count = records
	}
	if err := checkCore(p, records); err != nil {
		return nil, err
	}
	if p.Bool("dataintegrity") {
		c.verify = integrity(int(p.Int("fieldlength")))
	}
	values := p.Effective()
	if !load && p.Text("requestdistribution") == "zipfian" {
		// It would draw keys past the loaded ones: one, and two for each expected insert.
		values["operationcount"] = "0"
		values["insertcount"] = strconv.FormatInt(records-1, 10)
	}
	if c.stock, err = createStock(values); err != nil {
		return nil, err
	}
	c.state = c.stock.InitThread(context.Background(), 0, 1)
	return &Workload{Group: c.group, Count: batches(c.count, c.batch), Batch: c.batch, NewThread: c.newThread}, nil
}

func checkCore(p *props.Set, records int64) error {
	if _, err := readMix(p); err != nil {
		return err
	}
	if p.Text("requestdistribution") == "hotspot" {
		if err := checkHotspot(p, records); err != nil {
			return err
		}
	}
	longest, lengths := p.Int("fieldlength"), p.Text("fieldlengthdistribution")
	switch {
	case lengths == "constant":
	case p.Bool("dataintegrity"):
		return p.Refuse("dataintegrity", "needs fieldlengthdistribution=constant")
	case lengths == "histogram":
		var err error
		if longest, err = longestInHistogram(p); err != nil {
			return err
		}
	case longest < 2:
		return p.Refuse("fieldlength", "must be at least 2 if fieldlengthdistribution is %s", lengths)
	}
	return checkSize(p, sizeBlame(p, "fieldlength"), p.Int("batch.size")*p.Int("fieldcount"), longest)
}

var histogramForm = regexp.MustCompile(`^BlockSize\t([1-9]\d{0,6})((?: *\r?\n\d{1,6}\t\d{1,12})+)$`)

// longestInHistogram also refuses the files on which go-ycsb would exit or panic.
func longestInHistogram(p *props.Set) (int64, error) {
	const name = "fieldlengthhistogram"
	data, err := props.ReadBounded(p.Text(name))
	if err != nil {
		return 0, p.Refuse(name, "names %s, which cannot be read: %v", props.Show(p.Text(name)), err)
	}
	var block, longest int64
	counts := map[int64]int64{}
	if match := histogramForm.FindSubmatch(bytes.TrimSpace(data)); match != nil {
		block, _ = strconv.ParseInt(string(match[1]), 10, 64)
		for pair := range slices.Chunk(strings.Fields(string(match[2])), 2) {
			bucket, _ := strconv.ParseInt(pair[0], 10, 64)
			counts[bucket], _ = strconv.ParseInt(pair[1], 10, 64)
		}
	}
	for bucket, count := range counts {
		if count > 0 {
			longest = max(longest, (bucket+1)*block)
		}
	}
	if longest == 0 {
		return 0, p.Refuse(name, "must name a plain text file with the line BlockSize<tab>BYTES and then lines BUCKET<tab>COUNT, not all 0")
	}
	return longest, nil
}

var stdout sync.Mutex

// createStock hides the line that go-ycsb prints to standard output, where it
// would spoil a JSON document.
func createStock(values map[string]string) (ycsb.Workload, error) {
	p := properties.NewProperties()
	p.DisableExpansion = true
	for name, value := range values {
		p.MustSet(name, value)
	}
	null, err := os.OpenFile(os.DevNull, os.O_WRONLY, 0)
	if err != nil {
		return nil, err
	}
	defer null.Close()
	stdout.Lock()
	defer stdout.Unlock()
	defer func(original *os.File) { os.Stdout = original }(os.Stdout)
	os.Stdout = null
	return ycsb.GetWorkloadCreator("core").Create(p)
}

// integrity checks the values of YCSB's dataintegrity: the key, the field and
// then hashes of all before them, with colons between. go-ycsb's own check ends
// the process.
func integrity(size int) func(string, map[string][]byte) error {
	return func(key string, row map[string][]byte) error {
		for field, got := range row {
			want := []byte(key + ":" + field)
			for len(want) < size {
				want = append(want, ':')
				want = strconv.AppendUint(want, uint64(util.BytesHash64(want)), 10)
			}
			if !bytes.Equal(got, want[:size]) {
				return fmt.Errorf("%w: %q of row %q is not what a load with dataintegrity=true writes", ErrInvariant, field, key)
			}
		}
		return nil
	}
}

func (c *core) newThread() Thread {
	do := c.stock.DoTransaction
	if c.load {
		do = c.stock.DoInsert
	}
	return func(n int64, run func(Txn)) {
		size := c.batch
		if c.count > 0 {
			size = min(size, c.count-n*c.batch)
		}
		r := &recorder{}
		flush := func() {
			c.mu.Unlock()
			defer c.mu.Lock()
			run(r.calls.txn(c.kind(r.calls), c.group, c.verify))
			r.calls = nil
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		for i := range size {
			if i == size-1 {
				// A write is an operation's last call. Committing inside it keeps
				// other threads from choosing a key whose insert is under way.
				r.wrote = flush
			}
			_ = do(c.state, r) // only the recorder could fail it
		}
		if r.calls != nil {
			flush()
		}
	}
}

func (c *core) kind(calls script) Kind {
	switch {
	case c.load || len(calls) == 1 && c.batch == 1:
		return calls[0].kind
	case c.batch == 1:
		return ReadModifyWrite
	}
	return Batch
}

// recorder is a database that notes calls and finds nothing.
type recorder struct {
	ycsb.DB // the core workload calls no other method
	calls   script
	wrote   func()
}

func (r *recorder) Read(_ context.Context, _, key string, fields []string) (map[string][]byte, error) {
	r.calls = append(r.calls, call{kind: Read, key: key, fields: fields})
	return nil, nil
}

func (r *recorder) Scan(_ context.Context, _, key string, rows int, fields []string) ([]map[string][]byte, error) {
	r.calls = append(r.calls, call{kind: Scan, key: key, rows: rows, fields: fields})
	return nil, nil
}

func (r *recorder) Update(_ context.Context, _, key string, values map[string][]byte) error {
	return r.write(Update, key, values)
}

func (r *recorder) Insert(_ context.Context, _, key string, values map[string][]byte) error {
	return r.write(Insert, key, values)
}

func (r *recorder) write(kind Kind, key string, values map[string][]byte) error {
	// The workload reuses its buffers once the operation returns.
	copied := make(map[string][]byte, len(values))
	for field, value := range values {
		copied[field] = bytes.Clone(value)
	}
	r.calls = append(r.calls, call{kind: kind, key: key, values: copied})
	if r.wrote != nil {
		r.wrote()
	}
	return nil
}

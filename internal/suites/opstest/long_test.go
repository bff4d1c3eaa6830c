package opstest

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

const (
	mib = 1 << 20
	// longHistory is short, so that collection runs throughout a measurement.
	longHistory = 10 * time.Second
	longWriters = 8
)

// measured is three serve processes on the store that PAXOSCP_LONG_STORE names.
type measured struct {
	*clitest.Cluster
	t     *testing.T
	store string
	urls  map[string]string
}

func startMeasured(t *testing.T) *measured {
	if os.Getenv("PAXOSCP_LONG") != "1" || runtime.GOOS != "linux" {
		t.Skip("a measurement: set PAXOSCP_LONG=1, on Linux")
	}
	sites := []string{"a", "b", "c"}
	m := &measured{t: t, store: cmp.Or(os.Getenv("PAXOSCP_LONG_STORE"), "pebble"), urls: map[string]string{}}
	m.Cluster = clitest.New(t, clitest.Options{Sites: sites, Timeout: 2 * time.Second, History: longHistory})
	for i, site := range sites {
		switch m.store {
		case "pebble":
			m.Serve(site)
		case "hbase":
			m.urls[site] = hbasetest.SharedAt(t, i)
			m.Serve(site, "--store", m.urls[site])
		default:
			t.Fatalf("PAXOSCP_LONG_STORE is %q: use pebble or hbase", m.store)
		}
	}
	m.AwaitVoting(sites...)
	return m
}

// memory returns a field of a service's /proc status, such as VmRSS, in MiB.
func (m *measured) memory(site, field string) float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", m.Service(site).Pid()))
	must(m.t, err)
	found := regexp.MustCompile(field + `:\s*(\d+) kB`).FindSubmatch(status)
	if found == nil {
		m.t.Fatalf("site %s has ended", site)
	}
	kib, err := strconv.ParseFloat(string(found[1]), 64)
	must(m.t, err)
	return kib / 1024
}

// overwrite keeps rewriting random rows, with the values that they have. It
// returns the count of commits, and a function that stops it.
func (m *measured) overwrite(d table, rowsPerCommit int, pause time.Duration) (*atomic.Int64, func()) {
	client, commits := m.Client("a"), new(atomic.Int64)
	ctx, cancel := context.WithCancel(context.Background())
	var writers sync.WaitGroup
	for range longWriters {
		writers.Go(func() {
			for peers.Sleep(ctx, pause) == nil {
				err := client.Update(ctx, d.group, func(tx *txclient.Tx) (err error) {
					for range rowsPerCommit {
						i := rand.N(d.rows)
						err = cmp.Or(err, tx.Put(rowKey(i), "v", rowValue(i, 0, d.size)))
					}
					return err
				})
				if err == nil {
					commits.Add(1)
				} else if ctx.Err() == nil {
					m.t.Errorf("a commit failed: %v", err)
					return
				}
			}
		})
	}
	stop := func() {
		cancel()
		writers.Wait()
	}
	m.t.Cleanup(stop)
	return commits, stop
}

// awaitLevel returns once site c has applied all that was decided a moment ago.
func (m *measured) awaitLevel(group txlog.Group) {
	a, err := admin.Open(m.t.Context(), m.Config, "", nil)
	must(m.t, err)
	defer a.Close()
	for goal, start := uint64(0), time.Now(); time.Since(start) < 20*time.Minute; time.Sleep(100 * time.Millisecond) {
		status, err := a.Status(m.t.Context())
		must(m.t, err)
		i := slices.IndexFunc(status.Groups, func(g admin.GroupStatus) bool { return g.Group == group })
		if i < 0 || status.Voting() < 3 {
			continue
		}
		decided := uint64(status.Groups[i].Decided)
		if goal > 0 && decided-status.Groups[i].Behind["c"] >= goal {
			return
		}
		goal = decided
	}
	m.t.Fatal("site c does not catch up")
}

// PAXOSCP_LONG_ROWS lists the sizes, separated by commas.
func TestLongCatchUp(t *testing.T) {
	for size := range strings.SplitSeq(cmp.Or(os.Getenv("PAXOSCP_LONG_ROWS"), "100000,1000000"), ",") {
		t.Run(size, func(t *testing.T) {
			m := startMeasured(t)
			rows, err := strconv.Atoi(size)
			must(t, err)
			d := table{group: "table", rows: rows, size: 100}
			m.Kill("c")
			must(t, d.write(t.Context(), m.Client("a"), 0))
			m.Run("gc", "--keep", "0").Want(0)
			commits, stop := m.overwrite(d, 1, 10*time.Millisecond)
			const lead = 3 * time.Second
			time.Sleep(lead)

			before, start := commits.Load(), time.Now()
			m.Restart("c")
			m.awaitLevel(txlog.Group(d.group))
			elapsed, during := time.Since(start), commits.Load()-before
			fmt.Printf("%s, %d rows of %d B: caught up in %.1f s; %.0f commits/s meanwhile and %.0f before; "+
				"peak RSS %.0f MiB at c, %.0f and %.0f MiB at a and b (loading included)\n",
				m.store, rows, d.size, elapsed.Seconds(), float64(during)/elapsed.Seconds(), float64(before)/lead.Seconds(),
				m.memory("c", "VmHWM"), m.memory("a", "VmHWM"), m.memory("b", "VmHWM"))
			stop()
			wantText(t, m.Service("c").Stderr(), fmt.Sprintf("installed the snapshot: %d cells", rows))
			must(t, d.verify(t.Context(), m.Client("c"), 0))
		})
	}
}

// sizer returns a function that gives the size of site a's store in MiB: its
// files on Pebble, and on HBase every version in its data and log tables.
func (m *measured) sizer() func() float64 {
	if m.store == "hbase" {
		hbase, namespace := hbasetest.Connect(m.t, hbasetest.ZooKeeper(m.t, 0)), path.Base(m.urls["a"])
		return func() (size float64) {
			for _, cell := range append(hbase.Read(namespace+":data"), hbase.Read(namespace+":log")...) {
				size += float64(len(cell.Row)+len(cell.Qualifier)+len(cell.Value)) / mib
			}
			return size
		}
	}
	return func() (size float64) {
		must(m.t, filepath.WalkDir(m.DataDir("a"), func(_ string, entry fs.DirEntry, err error) error {
			if err != nil {
				return err
			}
			// A file may be compacted away meanwhile.
			if info, err := entry.Info(); err == nil {
				size += float64(info.Size()) / mib
			}
			return nil
		}))
		return size
	}
}

// PAXOSCP_LONG_DURATION is the length of the run.
func TestLongSteadyOverwrites(t *testing.T) {
	const samples, rowsPerCommit = 30, 10
	m := startMeasured(t)
	duration, err := time.ParseDuration(cmp.Or(os.Getenv("PAXOSCP_LONG_DURATION"), "10m"))
	must(t, err)
	d := table{group: "table", rows: 10_000, size: 200}
	must(t, d.write(t.Context(), m.Client("a"), 0))
	size := m.sizer()
	commits, stop := m.overwrite(d, rowsPerCommit, 10*time.Millisecond)

	fmt.Printf("%s, %d rows of %d B, %d rows per commit, history %v, site a\n", m.store, d.rows, d.size, rowsPerCommit, longHistory)
	fmt.Printf("%8s %10s %12s %10s %8s\n", "seconds", "commits", "written MiB", "store MiB", "RSS MiB")
	var sizes, memory []float64
	for i, start := 1, time.Now(); time.Since(start) < duration; i++ {
		time.Sleep(time.Until(start.Add(duration * time.Duration(i) / samples)))
		sizes, memory = append(sizes, size()), append(memory, m.memory("a", "VmRSS"))
		n := commits.Load()
		fmt.Printf("%8.0f %10d %12.0f %10.1f %8.0f\n", time.Since(start).Seconds(), n, float64(n)*rowsPerCommit*float64(d.size)/mib, sizes[i-1], memory[i-1])
	}
	stop()
	must(t, d.verify(t.Context(), m.Client("b"), 0))
	if duration < 18*longHistory || len(sizes) < samples/2 {
		t.Skip("the run is too short to judge: it takes 3m or more, and 15 samples")
	}
	// Steady growth would make the last third half as large again as the middle one.
	for name, series := range map[string][]float64{"store": sizes, "RSS": memory} {
		third := len(series) / 3
		middle, last := slices.Max(series[third:2*third]), slices.Max(series[2*third:])
		fmt.Printf("%s: at most %.0f MiB in the middle third, and %.0f MiB in the last\n", name, middle, last)
		if last > 1.25*middle {
			t.Errorf("the %s has not levelled off", name)
		}
	}
}

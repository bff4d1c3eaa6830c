package main

import (
	"bufio"
	"flag"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/txclient"
)

var manyGroups = flag.Int("groups", 0, "how many groups TestManyGroupsFitInMemory makes; 0 skips it")

// memoryRig is three services on Pebble, whose memory it reports.
type memoryRig struct {
	*clitest.Cluster
	t     *testing.T
	since time.Time
}

// TestManyGroupsFitInMemory gives the figures in docs/groups.md.
func TestManyGroupsFitInMemory(t *testing.T) {
	if *manyGroups == 0 {
		t.Skip("it takes minutes; ask for it with -groups 100000")
	}
	sites := []string{"a", "b", "c"}
	// The history outlasts the run, so each group that rests keeps the larger kind of memo.
	r := &memoryRig{t: t, Cluster: clitest.New(t, clitest.Options{Sites: sites, Timeout: 2 * time.Second, History: 2 * time.Hour})}
	for _, site := range sites {
		r.Serve(site, "--http", "0", "--pprof")
	}
	r.ServeAll()
	r.Kill("c")
	client := r.Client("a")
	r.since = time.Now()

	r.inEachGroup(func(group string) error {
		return client.Update(t.Context(), group, func(tx *txclient.Tx) error { return tx.Put("k", "a", make([]byte, 100)) })
	})
	r.report("after a commit in each", "a", "b")
	r.awaitRest("a", "b")
	r.report("at rest", "a", "b")

	r.Restart("c")
	r.awaitRest("c")
	r.report("after catching up with all", sites...)

	r.Kill("a")
	r.Restart("a")
	r.awaitRest(sites...)
	r.report("after a restart of a", sites...)

	listed := 0
	for _, err := range client.Groups(t.Context()) {
		mustSucceed(t, err)
		listed++
	}
	if listed != *manyGroups {
		t.Errorf("the list has %d groups", listed)
	}
	r.report("after a list", "a")

	reader := r.Client("c")
	r.inEachGroup(func(group string) error {
		return reader.View(t.Context(), group, func(tx *txclient.Tx) error {
			_, err := tx.Get("k", "a")
			return err
		}, txclient.LocalRead())
	})
	r.report("after a local read in each", "c")
}

func (r *memoryRig) inEachGroup(work func(group string) error) {
	workers, ctx := errgroup.WithContext(r.t.Context())
	workers.SetLimit(128)
	for i := 0; i < *manyGroups && ctx.Err() == nil; i++ {
		workers.Go(func() error { return work(fmt.Sprint("group", i)) })
	}
	mustSucceed(r.t, workers.Wait())
}

// awaitRest waits until each site has had only the system group open for a while.
func (r *memoryRig) awaitRest(sites ...string) {
	for calm := 0; calm < 3; time.Sleep(2 * time.Second) {
		calm++
		for _, site := range sites {
			if r.metric(site, "paxoscp_groups_open") != 1 {
				calm = 0
			}
		}
	}
}

// report logs the highest resident size since the last report, and the live heap.
func (r *memoryRig) report(when string, sites ...string) {
	r.t.Logf("%s (%v):", when, time.Since(r.since).Round(time.Second))
	for _, site := range sites {
		pid := r.Service(site).Pid()
		process, err := procfs.NewProc(pid)
		mustSucceed(r.t, err)
		status, err := process.NewStatus()
		mustSucceed(r.t, err)
		r.get(site, "/debug/pprof/heap?gc=1", func(string) {})
		r.t.Logf("  %s: %d MB resident at most, %.0f MB of heap, %.0f groups open",
			site, status.VmHWM/1e6, r.metric(site, "go_memstats_heap_alloc_bytes")/1e6, r.metric(site, "paxoscp_groups_open"))
		if status.VmHWM > 512e6 {
			r.t.Errorf("site %s took over 512 MB", site)
		}
		mustSucceed(r.t, os.WriteFile(fmt.Sprintf("/proc/%d/clear_refs", pid), []byte("5"), 0))
	}
	r.since = time.Now()
}

func (r *memoryRig) metric(site, name string) (value float64) {
	r.get(site, "/metrics", func(line string) {
		if strings.HasPrefix(line, name) {
			var err error
			value, err = strconv.ParseFloat(line[strings.LastIndexByte(line, ' ')+1:], 64)
			mustSucceed(r.t, err)
		}
	})
	return value
}

func (r *memoryRig) get(site, path string, eachLine func(string)) {
	url := regexp.MustCompile(`url="(http://.*?)/"`).FindStringSubmatch(r.Service(site).Stderr())[1]
	req, err := http.NewRequestWithContext(r.t.Context(), http.MethodGet, url+path, nil)
	mustSucceed(r.t, err)
	reply, err := http.DefaultClient.Do(req)
	mustSucceed(r.t, err)
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		r.t.Fatalf("%s at site %s: %s", path, site, reply.Status)
	}
	for lines := bufio.NewScanner(reply.Body); lines.Scan(); {
		eachLine(lines.Text())
	}
}

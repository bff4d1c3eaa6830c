package monitor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/lab/localcluster"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// watched is three sites, with a monitor at a.
type watched struct {
	*testing.T
	*Monitor
	cluster *localcluster.Cluster
	disks   map[string]*memstore.Disk
	client  *txclient.Client
}

func watch(t *testing.T, profiles bool) *watched {
	t.Parallel()
	w := &watched{T: t, disks: map[string]*memstore.Disk{"a": memstore.New(false), "b": memstore.New(false), "c": memstore.New(false)}}
	var err error
	w.cluster, err = localcluster.Start(t.Context(), localcluster.Options{
		Sites: []string{"a", "b", "c"}, Regions: "OCC", Timeout: time.Second,
		OpenStore: func(_ context.Context, site string) (store.Store, error) { return w.disks[site].Open(), nil },
	})
	w.check(err)
	t.Cleanup(func() { w.cluster.Close() })
	w.client, err = w.cluster.Client(t.Context(), "a")
	w.check(err)
	t.Cleanup(func() { w.client.Close() })
	w.Monitor, err = Start(t.Context(), Options{
		Address: "0", Cluster: w.cluster.Config, Pprof: profiles,
		Services: func() []*txservice.Service { return []*txservice.Service{w.cluster.Service("a")} },
	})
	w.check(err)
	t.Cleanup(func() { w.Close() })
	return w
}

func (w *watched) check(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *watched) put(group string) error {
	return w.client.Update(w.Context(), group, func(tx *txclient.Tx) error { return tx.Put("k", "a", nil) })
}

// abort makes one transaction commit and another lose to it.
func (w *watched) abort(group string) error {
	tx, err := w.client.Begin(w.Context(), group)
	if err != nil {
		return err
	}
	_, _ = tx.Get("k", "a") // whether it exists does not matter
	if err := errors.Join(tx.Put("k", "b", nil), w.put(group)); err != nil {
		return err
	}
	if _, err := tx.Commit(w.Context()); !errors.Is(err, txclient.ErrConflict) {
		return errors.Join(errors.New("the stale transaction did not abort"), err)
	}
	return nil
}

func (w *watched) request(method, host, path string) (int, string) {
	w.Helper()
	req, err := http.NewRequest(method, w.URL()+path, nil)
	w.check(err)
	req.Host = host
	response, err := http.DefaultClient.Do(req)
	w.check(err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	w.check(err)
	return response.StatusCode, string(body)
}

// await asks for a path until it has that status and matches every pattern.
func (w *watched) await(path string, want int, patterns ...string) string {
	w.Helper()
	for start := time.Now(); ; time.Sleep(100 * time.Millisecond) {
		status, body := w.request("GET", "", path)
		missing := ""
		for _, pattern := range patterns {
			if !regexp.MustCompile("(?m)" + pattern).MatchString(body) {
				missing = pattern
			}
		}
		if status == want && missing == "" {
			return body
		}
		if time.Since(start) > time.Minute {
			w.Fatalf("/%s gives %d, want %d and %q:\n%s", path, status, want, missing, body)
		}
	}
}

func TestMetrics(t *testing.T) {
	w := watch(t, false)
	w.check(w.put("one"))
	w.check(w.abort("two"))
	text := w.await("metrics", 200,
		`^paxoscp_commits_total{site="a"} 2$`, `^paxoscp_aborts_total{site="a"} 1$`, `^paxoscp_groups 2$`,
		`^paxoscp_groups_led{site="a"} 2$`, `^paxoscp_voting{site="a"} 1$`, `^paxoscp_sites_voting 3$`, `^paxoscp_epoch 1$`,
		`^paxoscp_level 2$`, `^paxoscp_level_supported{site="a"} 2$`,
		`^paxoscp_lag_positions{site="a"} 0$`, `^paxoscp_peer_up{peer="b",site="a"} 1$`, `^paxoscp_round_trip_seconds{peer="b"`, `^go_memstats_sys_bytes `)
	rtt, _ := strconv.ParseFloat(regexp.MustCompile(`round_trip_seconds{peer="b",site="a"} (.*)`).FindStringSubmatch(text)[1], 64)
	if rtt < 0.02 {
		t.Errorf("the round trip is %v s, below the emulated 20 ms", rtt)
	}
	if strings.Contains(text, `"two"`) {
		t.Error("a group's name is a label")
	}
	if problems, err := promlint.New(strings.NewReader(text)).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("Prometheus's linter: %v %v", problems, err)
	}

	w.disks["a"].Intercept(func(op memstore.Op) error {
		if op.Kind == memstore.Write {
			return memstore.ErrInjected
		}
		return nil
	})
	w.check(w.put("one"))
	w.await("metrics", 200, `^paxoscp_lag_positions{site="a"} [1-9]`)
	w.disks["a"].Intercept(nil)
	w.check(w.cluster.StopSite("c"))
	w.await("metrics", 200, `^paxoscp_peer_up{peer="c",site="a"} 0$`, `^paxoscp_sites_voting 2$`, `^paxoscp_sites 3$`)
}

func TestHealthAndReadiness(t *testing.T) {
	w := watch(t, false)
	w.await("readyz", 200, "^ok$")
	w.disks["a"].SetFaults(memstore.Faults{Error: 1})
	w.await("readyz", 503, "injected")
	w.disks["a"].SetFaults(memstore.Faults{})

	w.check(w.cluster.StopSite("c"))
	w.await("readyz", 200)
	w.check(w.cluster.StopSite("b"))
	w.await("readyz", 503, "majority")
	w.await("", 200, "1 of 3 sites vote: nothing can commit")
	w.await("healthz", 200)

	w.check(w.cluster.StopSite("a"))
	w.await("healthz", 503, "stopped")
	w.disks["a"] = memstore.New(false)
	w.check(w.cluster.StartSite(t.Context(), "a"))
	w.check(w.cluster.StartSite(t.Context(), "b"))
	w.await("readyz", 503, "site rebuild a")
}

func TestTheMonitorFollowsANewKey(t *testing.T) {
	w := watch(t, false)
	w.await("metrics", 200, `^paxoscp_sites_voting 3$`)
	config := w.cluster.Config
	config.Keys = cluster.New(nil).Keys
	for _, site := range config.Sites {
		w.check(w.cluster.Service(site.Name).Reload(config))
	}
	w.await("metrics", 200, `^paxoscp_sites_voting 0$`)
	w.Reload(config)
	w.await("metrics", 200, `^paxoscp_sites_voting 3$`)
}

func TestWhatIsServed(t *testing.T) {
	for _, profiles := range []bool{false, true} {
		t.Run(fmt.Sprint("pprof=", profiles), func(t *testing.T) {
			w := watch(t, profiles)
			for _, c := range []struct {
				method, host, path string
				want               int
			}{
				{"GET", "localhost:7480", "healthz", 200},
				{"GET", "[::1]", "healthz", 200},
				{"GET", "rebound.example:7480", "", 421},
				{"POST", "", "", 405},
				{"GET", "", "nothing", 404},
				{"GET", "", "?page=-9&group=%ff%00", 200},
				{"GET", "", "?page=99999999999999999999", 200},
				{"GET", "", "debug/pprof/heap", map[bool]int{false: 404, true: 200}[profiles]},
			} {
				if status, body := w.request(c.method, c.host, c.path); status != c.want {
					t.Errorf("%+v gives %d: %.100s", c, status, body)
				}
			}
		})
	}
}

func TestTenThousandGroupsComeAPageAtATime(t *testing.T) {
	all := make([]admin.GroupStatus, 10_000)
	for i := range all {
		all[i].GroupTip = wire.GroupTip{Group: txlog.Group(fmt.Sprintf("g%04d", i))}
	}
	for _, c := range []struct {
		filter string
		page   int
		want   string
	}{
		{"", 0, "g0000 to g0099 of 10000, between 0 and 2"},
		{"", 37, "g3600 to g3699 of 10000, between 36 and 38"},
		{"", 1000, "g9900 to g9999 of 10000, between 99 and 0"},
		{"g123", 5, "g1230 to g1239 of 10, between 0 and 0"},
	} {
		l := listGroups(all, c.filter, c.page)
		if got := fmt.Sprintf("%s to %s of %d, between %d and %d", l.Rows[0].Name, l.Rows[len(l.Rows)-1].Name, l.Match, l.Previous, l.Next); got != c.want {
			t.Errorf("%+v gives %s", c, got)
		}
	}
	if l := listGroups(all, "none", 3); len(l.Rows) != 0 || l.Next != 0 {
		t.Errorf("a filter without matches gives %+v", l)
	}
}

func TestRatesCountACommitOnceAndAbortsEverywhere(t *testing.T) {
	a, b, c, restarted := new(txservice.Service), new(txservice.Service), new(txservice.Service), new(txservice.Service)
	before := map[*txservice.Service]txservice.Stats{a: {Commits: 100, Aborts: 5}, b: {Commits: 100}, c: {}}
	after := map[*txservice.Service]txservice.Stats{a: {Commits: 120, Aborts: 7}, b: {Commits: 120, Aborts: 4}, c: {Commits: 120}, restarted: {Aborts: 9}}
	if got := rateBetween(before, after, 2*time.Second); got != (rate{commits: 10, aborts: 3}) {
		t.Errorf("got %+v", got)
	}
	var r rates
	for i := range 3 * rateSeconds {
		r.add(rate{commits: float64(i)})
	}
	if h := r.history(); len(h) != rateSeconds || h[0].commits != 2*rateSeconds {
		t.Errorf("%d samples are kept, from %v", len(h), h[0])
	}
}

package paper

import (
	"context"
	"encoding/csv"
	"encoding/json"
	"encoding/xml"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/lab/slowstore"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice/store"
	"github.com/paxoscp/paxoscp/ycsb"
)

func written(t *testing.T, r *Report) func(name string) string {
	t.Helper()
	dir := t.TempDir()
	if err := r.Write(dir); err != nil {
		t.Fatal(err)
	}
	return func(name string) string {
		data, err := os.ReadFile(filepath.Join(dir, name))
		if err != nil {
			t.Fatal(err)
		}
		return string(data)
	}
}

func TestAShortRunFillsEveryFigureAndIsLabelled(t *testing.T) {
	var report *Report
	var err error
	virtually(t, false, func(ctx context.Context, o Options) {
		o.Transactions = 4
		report, err = Run(ctx, o)
	})
	if err != nil {
		t.Fatal(err)
	}
	want := []string{"2 3 4 5", "VV OV VVV COV VVVO VVVOC", "20 50 100 200 500", "1 2 3 4 5", "V O C"}
	var got []string
	for _, f := range report.Figures {
		var labels []string
		for _, c := range f.Columns {
			if labels = append(labels, c.Label); len(c.Series) != 3 || c.Series[1].Commits+c.Series[1].Aborts != 4 {
				t.Errorf("figure %d has %+v", f.Number, c)
			}
		}
		got = append(got, strings.Join(labels, " "))
	}
	if !slices.Equal(got, want) {
		t.Errorf("the columns are %q, not %q", got, want)
	}

	file := written(t, report)
	if page := file(Page); strings.Count(page, "<svg") != 10 || !strings.Contains(page, "Not comparable") || strings.Contains(page, "within 25") {
		t.Errorf("the page lacks plots or its label:\n%.2000s", page)
	}
	if lines, err := csv.NewReader(strings.NewReader(file("results.csv"))).ReadAll(); err != nil || len(lines) != 1+17*3 {
		t.Errorf("the CSV has %d lines: %v", len(lines), err)
	}
	if err := xml.Unmarshal([]byte(file("figure8-latency.svg")), new(struct{})); err != nil {
		t.Error(err)
	}
}

func TestAnInterruptedRunHasAPartialReport(t *testing.T) {
	virtually(t, false, func(ctx context.Context, o Options) {
		ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
		defer cancel()
		o.Figures = []int{8}
		report, err := Run(ctx, o)
		if err == nil || report == nil || !strings.Contains(report.Settings.Caveat, "interrupted") || report.Trials[0].Result.Attempted() == 0 {
			t.Errorf("got %+v, %v", report, err)
		}
	})
}

func TestStoresThatCannotKeepUpVoidTheComparison(t *testing.T) {
	virtually(t, false, func(ctx context.Context, o Options) {
		o.Figures, o.Transactions = []int{8}, 3
		o.OpenStore = func(context.Context, string, int) (store.Store, error) {
			return new(slowstore.Meter).Wrap(memstore.New(false).Open(), 150*time.Millisecond), nil
		}
		if report, err := Run(ctx, o); err != nil || !strings.Contains(report.Settings.Caveat, "took 150ms") {
			t.Errorf("got %+v, %v", report, err)
		}
	})
}

func result(site string, protocol txclient.Protocol, ms float64, rounds ...ycsb.Round) *ycsb.Result {
	r := &ycsb.Result{Workload: "paper", Phase: "run", Site: site, Protocol: protocol, Rounds: rounds, Properties: map[string]string{}}
	for _, round := range rounds {
		r.Commits += round.Commits
	}
	for _, p := range figure8 {
		r.Properties[p[0]] = p[1]
	}
	r.Aborts, r.ServiceMS = FullRun-r.Commits, ycsb.Latency{Count: r.Commits, Mean: ms}
	return r
}

func TestVerdictsFollowTheMeanOfTheRepeats(t *testing.T) {
	trial := func(attributes int, protocol txclient.Protocol, commits int64, ms float64) Trial {
		return Trial{Point: Point{"VVV", attributes, 1, false}, Result: result("V", protocol, ms, ycsb.Round{Commits: commits, MeanMS: ms})}
	}
	r := newReport(Settings{}, selected([]int{6}), []Trial{
		trial(20, txclient.Paxos, 200, 10), trial(20, txclient.Paxos, 400, 40), trial(20, txclient.PaxosCP, 344, 1), trial(500, txclient.PaxosCP, 469, 1),
	})
	got := map[string]string{}
	for _, c := range r.Claims[:3] {
		got[c.Ours] = c.Verdict
	}
	if want := map[string]string{"300 (200 to 400)": "fitted; within 25", "344": "differs by -26", "469": "within 25"}; !maps.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if s := r.Figures[0].Columns[0].Series[0]; s.MeanMS != 30 || s.Rounds[0] != (Round{300, 30}) {
		t.Errorf("latency is not weighted by commits: %+v", s)
	}
}

func saved(t *testing.T, prefix string, results ...*ycsb.Result) string {
	path, data := filepath.Join(t.TempDir(), "run.json"), []byte(prefix)
	for _, r := range results {
		document, _ := json.Marshal(r)
		data = append(append(data, document...), "\r\n"...)
	}
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestFigure8FromDocuments(t *testing.T) {
	basic := result("east", txclient.Paxos, 100, ycsb.Round{Commits: 100, MeanMS: 100})
	cp := result("east", txclient.PaxosCP, 200, ycsb.Round{Commits: 200, MeanMS: 150}, ycsb.Round{Commits: 150, MeanMS: 266})
	cp.Properties["target"] = "<b>"
	report, err := FromFiles(saved(t, "\ufeff", basic, basic), saved(t, "", cp))
	if err != nil {
		t.Fatal(err)
	}
	page := written(t, report)(Page)
	for _, want := range []string{"250% (350 against 100)", "repeats: 2", "had target=&lt;b&gt;"} {
		if !strings.Contains(page, want) {
			t.Errorf("the page lacks %q", want)
		}
	}

	load, formula := result("east", txclient.Paxos, 1), result("=1+1", txclient.Paxos, 1)
	load.Phase = "load"
	for path, want := range map[string]string{
		saved(t, ""): "empty", saved(t, "Run finished"): "not the standard output", saved(t, "", load): `phase "load"`,
		saved(t, "", formula): `site "=1+1"`, filepath.Join(t.TempDir(), "absent"): "no such file",
	} {
		if _, err := FromFiles(path); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestSiteNamesAreLimitedInLetters(t *testing.T) {
	for letters, want := range map[int]bool{0: false, 64: true, 65: false} {
		if got := isPlainName(strings.Repeat("é", letters)); got != want {
			t.Errorf("a name of %d letters: got %v, want %v", letters, got, want)
		}
	}
}

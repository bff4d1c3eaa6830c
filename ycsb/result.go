package ycsb

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/pingcap/go-ycsb/pkg/util"

	"github.com/paxoscp/paxoscp/txclient"
)

// Counts sorts transactions by how they ended. Each is counted once.
type Counts struct {
	Commits int64 `json:"commits"`
	// Aborts lost a conflict or a position.
	Aborts int64 `json:"aborts"`
	// Unknown may have committed, and could not be settled afterwards.
	Unknown int64 `json:"unknown"`
	// Errors failed for another reason, and did not commit.
	Errors int64 `json:"errors"`
}

// Attempted returns the number of transactions.
func (c Counts) Attempted() int64 { return c.Commits + c.Aborts + c.Unknown + c.Errors }

// Latency summarises durations, in milliseconds, to three significant digits.
type Latency struct {
	Count int64   `json:"count"`
	Mean  float64 `json:"mean"`
	Min   float64 `json:"min"`
	Max   float64 `json:"max"`
	P50   float64 `json:"p50"`
	P90   float64 `json:"p90"`
	P95   float64 `json:"p95"`
	P99   float64 `json:"p99"`
	P999  float64 `json:"p99.9"`
	P9999 float64 `json:"p99.99"`
}

// Round is the transactions that ended after one number of promotions.
type Round struct {
	Commits int64 `json:"commits"`
	Aborts  int64 `json:"aborts"`
	// MeanMS is the mean time from begin to commit.
	MeanMS float64 `json:"mean_ms"`
}

// Audit is the state of the closed economy at the end of a phase.
type Audit struct {
	Accounts      int64 `json:"accounts"`
	AccountsFound int64 `json:"accounts_found"`
	Total         int64 `json:"total"`
	Counted       int64 `json:"counted"`
	// AnomalyScore is the money gained or lost for each attempted operation.
	AnomalyScore float64 `json:"anomaly_score"`
	Valid        bool    `json:"valid"`
}

// Result is what one phase measured, after its warm-up.
type Result struct {
	Workload string            `json:"workload"`
	Phase    string            `json:"phase"`
	Protocol txclient.Protocol `json:"protocol"`
	Site     string            `json:"site"`
	Seconds  float64           `json:"seconds"`
	Counts
	// Settled counts the commits and aborts whose outcome was unknown at first.
	Settled int64 `json:"settled"`
	// Across counts the commits that spanned groups. It leaves out the settled.
	Across int64 `json:"across,omitempty"`
	// NotFound counts the reads of committed transactions that found nothing.
	NotFound int64 `json:"not_found"`
	// Combinations counts the log entries in which one of this run's
	// transactions committed beside any other, each entry once.
	Combinations int64 `json:"combinations"`
	// Rounds is indexed by the number of promotions. It leaves out the settled.
	Rounds []Round `json:"rounds"`

	// CommitMS runs from a committed transaction's last operation to its answer,
	// ServiceMS from its begin, and LatencyMS from when it was due to begin.
	CommitMS  Latency `json:"commit_ms"`
	ServiceMS Latency `json:"service_ms"`
	LatencyMS Latency `json:"latency_ms"`
	// Operations splits LatencyMS by operation, and adds the transactions that
	// did not commit under names that end in _ABORT, _UNKNOWN and _ERROR.
	Operations map[string]Latency `json:"operations"`

	Economy     *Audit `json:"economy,omitempty"`
	Interrupted bool   `json:"interrupted"`
	FirstError  string `json:"first_error,omitempty"`
	// Failure is the error that came with this result.
	Failure string `json:"failure,omitempty"`
	// Properties holds all that the workload used, defaults and seed included.
	Properties map[string]string `json:"properties"`
}

var columns = []string{
	"Operation", "Takes(s)", "Count", "OPS", "Avg(us)", "Min(us)", "Max(us)",
	"50th(us)", "90th(us)", "95th(us)", "99th(us)", "99.9th(us)", "99.99th(us)",
}

// Print writes the result as go-ycsb would, in the style that the property
// outputstyle names, and then what go-ycsb does not count.
func (r *Result) Print(w io.Writer) error {
	series := map[string]Latency{"COMMIT": r.CommitMS, "TOTAL": r.LatencyMS}
	maps.Copy(series, r.Operations)
	var lines [][]string
	for _, name := range slices.Sorted(maps.Keys(series)) {
		l := series[name]
		if l.Count == 0 {
			continue
		}
		line := []string{name, fmt.Sprintf("%.1f", r.Seconds), strconv.FormatInt(l.Count, 10), fmt.Sprintf("%.1f", float64(l.Count)/r.Seconds)}
		for _, ms := range []float64{l.Mean, l.Min, l.Max, l.P50, l.P90, l.P95, l.P99, l.P999, l.P9999} {
			line = append(line, fmt.Sprintf("%.0f", ms*1000))
		}
		lines = append(lines, line)
	}

	var b bytes.Buffer
	ended := "finished"
	if r.Interrupted {
		ended = "interrupted"
	}
	fmt.Fprintf(&b, "Run %s, takes %s\n", ended, time.Duration(r.Seconds*float64(time.Second)).Round(time.Millisecond))
	switch r.Properties["outputstyle"] {
	case util.OutputStyleTable:
		util.RenderTable(&b, columns, lines)
	case util.OutputStyleJson:
		util.RenderJson(&b, columns, lines)
	default:
		util.RenderString(&b, "%-6s - %s\n", columns, lines)
	}
	fmt.Fprintf(&b, "Outcomes: %d commits, %d aborts, %d unknown, %d errors; %d settled late, %d combinations, %d reads not found\n",
		r.Commits, r.Aborts, r.Unknown, r.Errors, r.Settled, r.Combinations, r.NotFound)
	if r.Across > 0 {
		fmt.Fprintf(&b, "Across groups: %d commits\n", r.Across)
	}
	if len(r.Rounds) > 1 {
		for i, round := range r.Rounds {
			fmt.Fprintf(&b, "Promotions %d: %d commits, %d aborts, mean %.1f ms\n", i, round.Commits, round.Aborts, round.MeanMS)
		}
	}
	if a := r.Economy; a != nil {
		verdict := "FAILED"
		if a.Valid {
			verdict = "passed"
		}
		fmt.Fprintf(&b, "Validation %s: counted %d of %d in %d of %d accounts, anomaly score %g\n",
			verdict, a.Counted, a.Total, a.AccountsFound, a.Accounts, a.AnomalyScore)
	}
	_, err := w.Write(b.Bytes())
	return err
}

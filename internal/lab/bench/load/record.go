package load

import (
	"encoding/json"
	"fmt"
	"os"
)

// Record is one line of the benchmark's results.
type Record struct {
	// Scenario says what was asked, System of whom, and Site from where.
	Scenario, System, Site string
	Result
	// The rest is measured for paxoscp only, where the scenario calls for it.

	// CPU is the microseconds that services and clients spent per commit.
	CPU float64 `json:",omitempty"`
	// Memory is the highest resident size of any service, in MB.
	Memory float64 `json:",omitempty"`
	// Lag is the most that any site's applied log was behind, in seconds.
	Lag float64 `json:",omitempty"`

	// Target is set, with Scenario and System alone, in a record that compares others.
	Target *Target `json:",omitempty"`
}

// Target is a figure beside the one that it is judged by.
type Target struct {
	Figure, Beside Figure
	Goal           string
	Met            bool
}

// Verdict says whether the goal was met.
func (t Target) Verdict() string {
	if t.Met {
		return "met"
	}
	return "MISSED"
}

// Figure is a measured value, with the words for it.
type Figure struct {
	What  string
	Value float64
	Unit  string
}

func (f Figure) String() string { return fmt.Sprintf("%s: %.1f %s", f.What, f.Value, f.Unit) }

// Print writes the record to standard output, and a summary to standard error.
func (r Record) Print() error {
	if t := r.Target; t != nil {
		fmt.Fprintf(os.Stderr, "=> %s, %s: %v; %v; %s: %s\n", r.Scenario, r.System, t.Figure, t.Beside, t.Goal, t.Verdict())
		return json.NewEncoder(os.Stdout).Encode(r)
	}
	fmt.Fprintf(os.Stderr, "%-11s %-16s %5d at %s, %7d rows: %7.1f commits/s, %d aborts, p50 %.1f ms, p99 %.1f ms, gap %.0f ms, %.0f µs, %.0f MB, lag %.2f s\n",
		r.Scenario, r.System, r.Clients, r.Site, r.Rows, r.Rate, r.Aborts, r.P50, r.P99, r.Gap, r.CPU, r.Memory, r.Lag)
	return json.NewEncoder(os.Stdout).Encode(r)
}

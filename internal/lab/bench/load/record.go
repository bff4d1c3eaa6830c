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
}

// Print writes the record to standard output, and a summary to standard error.
func (r Record) Print() error {
	fmt.Fprintf(os.Stderr, "%-11s %-16s %5d at %s, %7d rows: %7.1f commits/s, %d aborts, p50 %.1f ms, p99 %.1f ms, gap %.0f ms, %.0f µs, %.0f MB, lag %.2f s\n",
		r.Scenario, r.System, r.Clients, r.Site, r.Rows, r.Rate, r.Aborts, r.P50, r.P99, r.Gap, r.CPU, r.Memory, r.Lag)
	return json.NewEncoder(os.Stdout).Encode(r)
}

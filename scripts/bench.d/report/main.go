// Command report turns the benchmark's records into a Markdown table and a plot.
package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"

	"github.com/paxoscp/paxoscp/internal/lab/bench/load"
)

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: report DIR, where DIR holds records.jsonl")
		os.Exit(2)
	}
	if err := run(os.Args[1]); err != nil {
		fmt.Fprintln(os.Stderr, "report:", err)
		os.Exit(1)
	}
}

func run(dir string) error {
	f, err := os.Open(filepath.Join(dir, "records.jsonl"))
	if err != nil {
		return err
	}
	defer f.Close()
	var records []load.Record
	for in := json.NewDecoder(f); in.More(); {
		var r load.Record
		if err := in.Decode(&r); err != nil {
			return err
		}
		records = append(records, r)
	}
	isTarget := func(r load.Record) bool { return r.Target != nil }
	writeTable(os.Stdout, slices.DeleteFunc(slices.Clone(records), isTarget))
	if slices.ContainsFunc(records, isTarget) {
		writeTargets(os.Stdout, records)
	}
	return plotRates(records, filepath.Join(dir, "throughput.svg"))
}

func writeTable(w io.Writer, records []load.Record) {
	number := func(x float64, decimals int) string {
		if x == 0 {
			return ""
		}
		if x < 1 && decimals == 1 { // a read within one datacenter
			decimals++
		}
		return strconv.FormatFloat(x, 'f', decimals, 64)
	}
	fmt.Fprintln(w, "| scenario | system | clients | rows | commits/s | commit % | p50 ms | p99 ms | gap ms | CPU µs | MB | lag s |")
	fmt.Fprintln(w, "|---|---|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|")
	for _, r := range records {
		clients, committed := "", 0.0
		if r.Seconds > 0 { // only a timed run counts its aborts
			committed = 100 * float64(r.Commits) / float64(max(r.Commits+r.Aborts, 1))
		}
		if r.Clients > 0 {
			clients = fmt.Sprintf("%d at %s", r.Clients, r.Site)
		}
		fmt.Fprintf(w, "| %s | %s | %s | %s | %s | %s | %s | %s | %s | %s | %s | %s |\n", r.Scenario, r.System, clients,
			number(float64(r.Rows), 0), number(r.Rate, 0), number(committed, 0),
			number(r.P50, 1), number(r.P99, 1), number(r.Gap, 0), number(r.CPU, 0), number(r.Memory, 0), number(r.Lag, 2))
	}
}

func writeTargets(w io.Writer, records []load.Record) {
	fmt.Fprintln(w, "\n| scenario | system | figure | beside | goal | |")
	fmt.Fprintln(w, "|---|---|---|---|---|---|")
	for _, r := range records {
		if t := r.Target; t != nil {
			fmt.Fprintf(w, "| %s | %s | %v | %v | %s | %s |\n", r.Scenario, r.System, t.Figure, t.Beside, t.Goal, t.Verdict())
		}
	}
}

// plotRates shows each second of every system's best sustained run.
func plotRates(records []load.Record, path string) error {
	var systems []string
	best := map[string]load.Record{}
	for _, r := range records {
		if old, seen := best[r.System]; r.Scenario == "peak" && r.Rate > old.Rate {
			if best[r.System] = r; !seen {
				systems = append(systems, r.System)
			}
		}
	}
	if len(systems) == 0 {
		return nil
	}
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = "Peak throughput on one group, VOC", "seconds", "commits per second"
	p.Add(plotter.NewGrid())
	for i, system := range systems {
		var points plotter.XYs
		for second, commits := range best[system].PerSecond {
			points = append(points, plotter.XY{X: float64(second + 1), Y: float64(commits)})
		}
		line, err := plotter.NewLine(points)
		if err != nil {
			return err
		}
		line.Color, line.Dashes, line.Width = plotutil.DarkColors[i], plotutil.Dashes(i), 1.5
		p.Add(line)
		p.Legend.Add(fmt.Sprintf("%s, %d clients", system, best[system].Clients), line)
	}
	p.Y.Min, p.Y.Max, p.Legend.Top = 0, 1.3*p.Y.Max, true
	return p.Save(18*vg.Centimeter, 10*vg.Centimeter, path)
}

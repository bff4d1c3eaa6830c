package paper

import (
	"bytes"
	_ "embed" // for the page
	"encoding/csv"
	"encoding/json"
	"fmt"
	"html/template"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// Page is the name of the HTML report among the files that [Report.Write] writes.
const Page = "report.html"

//go:embed report.html
var pageSource string

// Write writes the report into a folder that exists: as one self-contained page,
// results.json, results.csv with a line for each trial, table.md, and each plot
// as SVG. It replaces files of those names.
func (r *Report) Write(dir string) error {
	files := map[string]string{"results.csv": r.csv(), "table.md": r.markdown()}
	for _, f := range r.Figures {
		files[plotFile(f.Number, "commits")] = r.commitsChart(f)
		files[plotFile(f.Number, "latency")] = f.latencyChart()
	}
	page, err := template.New(Page).Funcs(template.FuncMap{
		// Package plot has escaped all text.
		"plot":     func(figure int, kind string) template.HTML { return template.HTML(files[plotFile(figure, kind)]) },
		"differs":  func(verdict string) bool { return strings.Contains(verdict, "differs") },
		"rounds":   describeRounds,
		"workload": r.commonProperties,
	}).Parse(pageSource)
	if err != nil {
		return err
	}
	var html strings.Builder
	if err := page.Execute(&html, r); err != nil {
		return err
	}
	document, err := json.MarshalIndent(r, "", " ")
	if err != nil {
		return err
	}
	files[Page] = html.String()
	files["results.json"] = string(document) + "\n"
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o644); err != nil {
			return err
		}
	}
	return nil
}

func plotFile(figure int, kind string) string { return fmt.Sprintf("figure%d-%s.svg", figure, kind) }

func describeRounds(rounds []Round) string {
	var parts []string
	for _, round := range rounds {
		parts = append(parts, strconv.FormatFloat(round.Commits, 'f', 1, 64))
	}
	return strings.Join(parts, " / ")
}

// commonProperties lists the YCSB properties on which all trials agree.
func (r *Report) commonProperties() string {
	common := maps.Clone(r.Trials[0].Result.Properties)
	for _, t := range r.Trials {
		maps.DeleteFunc(common, func(name, value string) bool { return t.Result.Properties[name] != value })
	}
	var lines []string
	for _, name := range slices.Sorted(maps.Keys(common)) {
		lines = append(lines, name+"="+common[name])
	}
	return strings.Join(lines, "\n")
}

func (r *Report) csv() string {
	rounds := 1
	for _, t := range r.Trials {
		rounds = max(rounds, len(t.Result.Rounds))
	}
	header := strings.Fields(`cluster attributes target every_site site protocol repeat comparable commits aborts unknown errors
		combinations seconds mean_ms commit_mean_ms latency_p50_ms latency_p99_ms`)
	for i := range rounds {
		header = append(header, fmt.Sprintf("round%d_commits", i), fmt.Sprintf("round%d_mean_ms", i))
	}
	number := func(x float64) string { return strconv.FormatFloat(x, 'f', -1, 64) }
	lines := [][]string{header}
	for _, t := range r.Trials {
		x := t.Result
		line := []string{t.Cluster, strconv.Itoa(t.Attributes), number(t.Target), strconv.FormatBool(t.EverySite),
			x.Site, string(x.Protocol), strconv.Itoa(t.Repeat), strconv.FormatBool(r.Settings.Caveat == "")}
		for _, n := range []int64{x.Commits, x.Aborts, x.Unknown, x.Errors, x.Combinations} {
			line = append(line, strconv.FormatInt(n, 10))
		}
		line = append(line, fmt.Sprintf("%.1f", x.Seconds), number(x.ServiceMS.Mean), number(x.CommitMS.Mean), number(x.LatencyMS.P50), number(x.LatencyMS.P99))
		for _, round := range x.Rounds {
			line = append(line, strconv.FormatInt(round.Commits, 10), number(round.MeanMS))
		}
		lines = append(lines, append(line, make([]string, len(header)-len(line))...))
	}
	var b bytes.Buffer
	_ = csv.NewWriter(&b).WriteAll(lines) // a buffer cannot fail
	return b.String()
}

func (r *Report) markdown() string {
	var b strings.Builder
	row := func(cells ...string) { fmt.Fprintf(&b, "| %s |\n", strings.Join(cells, " | ")) }
	heading := func(cells ...string) {
		row(cells...)
		b.WriteString(strings.Repeat("|---", len(cells)) + "|\n")
	}
	s := r.Settings
	if s.Profile != "" {
		fmt.Fprintf(&b, "Profile `%s` (%v ms a store operation; %.1f measured) on %s; %d transactions, %d repeats, seed %d; %.0f s on %s.\n\n",
			s.Profile, s.StoreTimeMS, s.MeasuredMS, s.Store, s.Transactions, s.Repeats, s.Seed, s.Seconds, s.Machine)
	}
	if s.Caveat != "" {
		b.WriteString("**Not comparable with the paper;** the report says why.\n\n")
	}
	heading("figure", "what", "the paper", "ours", "verdict")
	for _, c := range r.Claims {
		row(c.Figure, c.What, c.Paper, c.Ours, c.Verdict)
	}
	b.WriteString("\nCommits (fewest to most), and mean time from begin to commit:\n\n")
	heading("figure", "point", "`paxos`", "`paxos-cp`", "`leader`")
	for _, f := range r.Figures {
		for _, c := range f.Columns {
			axis, _, _ := strings.Cut(f.XLabel, ",")
			cells := []string{strconv.Itoa(f.Number), axis + " " + c.Label}
			for _, protocol := range protocols {
				cell := ""
				if series, ok := c.series(protocol); ok {
					cell = fmt.Sprintf("%s, %.0f ms", series.Spread(), series.MeanMS)
				}
				cells = append(cells, cell)
			}
			row(cells...)
		}
	}
	return b.String()
}

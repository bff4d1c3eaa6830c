package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/ycsb/paper"
)

// quickRun is the transactions of --quick. Each takes a second.
const quickRun = 20

func paperCommand() *cli.Command {
	return &cli.Command{
		Name:      "paper",
		Usage:     "rerun the paper's experiments and write a report",
		ArgsUsage: "[--from FILE...]",
		Description: `Runs Figures 4 to 8 under each protocol, on clusters in this process, in under 15
minutes. Writes report.html, results.csv, results.json, table.md and the plots as SVG.
With --from it runs nothing, and reports "ycsb run --json" documents as Figure 8.

Examples:
  paxoscp paper --quick --out report
  paxoscp paper --store hbase --out report
  paxoscp paper --figure 6 --profile today --out report
  paxoscp paper --figure 8 --from v.json o.json c.json --out report`,
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "out", Usage: "write into the folder `DIR`"},
			&cli.StringSliceFlag{Name: "figure", Usage: "run only figure `N`, from 4 to 8; may be repeated"},
			&cli.BoolFlag{Name: "quick", Usage: fmt.Sprintf("run %d transactions, once; not comparable with the paper", quickRun), DisableDefaultText: true},
			scratchFlag(),
			&cli.StringFlag{Name: "profile", Value: string(paper.As2012), Usage: "the stores' `SPEED`: 2012 (calibrated) or today"},
			&cli.IntFlag{Name: "transactions", Value: paper.FullRun, Usage: "run `N` for each YCSB instance"},
			&cli.IntFlag{Name: "repeats", Value: 2, Usage: "run each experiment `N` times"},
			&cli.Uint64Flag{Name: "seed", Value: 1, Usage: "draw transactions and arrivals from `SEED`"},
			&cli.StringSliceFlag{Name: "from", Usage: "report the results in `FILE` and the further words", KeepSpace: true},
		},
		Action: runPaper,
	}
}

func runPaper(c *cli.Context) error {
	o, err := paperOptions(c)
	if err != nil {
		return err
	}
	if c.IsSet("from") {
		return reportFromFiles(c, o.Figures)
	}
	if _, err := words(c, 0, 0); err != nil {
		return err
	}
	if err := prepareOut(c.String("out")); err != nil {
		return err
	}
	stores, err := openScratch(c)
	if err != nil {
		return err
	}
	bar := newProgress(c)
	if !bar.console.terminal {
		bar.every *= 5
	}
	o.OpenStore = stores.Open
	o.Store = stores.Description
	o.Logger = labLogger(c)
	o.Progress = func(state string) { bar.Printf("%s", state) }
	notef(c, "Running the experiments side by side on %s", o.Store)
	report, err := paper.Run(c.Context, o)
	bar.Clear()
	if report != nil {
		err = errors.Join(err, writeReport(c, report))
	}
	return errors.Join(err, stores.Close())
}

func paperOptions(c *cli.Context) (paper.Options, error) {
	o := paper.Options{Profile: paper.Profile(c.String("profile")), Transactions: c.Int("transactions"), Repeats: c.Int("repeats"), Seed: c.Uint64("seed")}
	if c.Bool("quick") && !c.IsSet("transactions") {
		o.Transactions = quickRun
	}
	if c.Bool("quick") && !c.IsSet("repeats") {
		o.Repeats = 1
	}
	for _, list := range c.StringSlice("figure") {
		for text := range strings.SplitSeq(list, ",") {
			n, _ := strconv.Atoi(text)
			o.Figures = append(o.Figures, n)
			if n < 4 || n > 8 {
				return o, usagef("there is no experiment for figure %s: use 4, 5, 6, 7 or 8", printable.Brief(text))
			}
		}
	}
	switch {
	case c.String("out") == "":
		return o, usagef("--out is missing: name a folder for the report, such as --out report")
	case o.Profile != paper.As2012 && o.Profile != paper.Today:
		return o, usagef("unknown profile %s: use 2012 or today", printable.Brief(c.String("profile")))
	case o.Transactions < 1 || o.Transactions > 1e6:
		return o, usagef("--transactions must be from 1 to 1000000, not %d", o.Transactions)
	case o.Repeats < 1 || o.Repeats > 10:
		return o, usagef("--repeats must be from 1 to 10, not %d, since all run at once", o.Repeats)
	}
	return o, nil
}

func reportFromFiles(c *cli.Context, figures []int) error {
	if slices.ContainsFunc(figures, func(n int) bool { return n != 8 }) {
		return usagef("--from makes only Figure 8: use --figure 8")
	}
	for _, flag := range []string{"quick", "store", "profile", "transactions", "repeats", "seed"} {
		if c.IsSet(flag) {
			return usagef("--%s has no use with --from, which runs nothing", flag)
		}
	}
	report, err := paper.FromFiles(append(c.StringSlice("from"), c.Args().Slice()...)...)
	if err != nil {
		return usageError{err}
	}
	if err := prepareOut(c.String("out")); err != nil {
		return err
	}
	return writeReport(c, report)
}

// prepareOut finds out before the run, and not after it, that it cannot be saved.
func prepareOut(dir string) error {
	err := os.MkdirAll(dir, 0o755)
	if err == nil {
		var probe string
		if probe, err = os.MkdirTemp(dir, "."); err == nil {
			return os.Remove(probe)
		}
	}
	return usagef("--out must be a folder that you can write: %w", err)
}

func writeReport(c *cli.Context, report *paper.Report) error {
	if err := report.Write(c.String("out")); err != nil {
		return err
	}
	rows := [][]string{{"FIGURE", "WHAT", "THE PAPER", "OURS", ""}}
	for _, claim := range report.Claims {
		rows = append(rows, []string{claim.Figure, claim.What, claim.Paper, claim.Ours, claim.Verdict})
	}
	if len(report.Claims) > 0 {
		writeTable(c.App.Writer, rows)
	}
	if caveat := report.Settings.Caveat; caveat != "" {
		fmt.Fprintln(c.App.Writer, "\nNot comparable with the paper.", printable.Line(caveat))
	}
	_, err := fmt.Fprintln(c.App.Writer, "\nThe report is in", printable.Line(filepath.Join(c.String("out"), paper.Page)))
	return err
}

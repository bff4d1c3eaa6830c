package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/sirupsen/logrus"
	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/lab/demo"
	"github.com/paxoscp/paxoscp/internal/lab/demo/scratch"
	"github.com/paxoscp/paxoscp/internal/lab/hbaselocal"
	"github.com/paxoscp/paxoscp/internal/ops/monitor"
	"github.com/paxoscp/paxoscp/txservice"
	"github.com/paxoscp/paxoscp/ycsb"
)

func demoCommand() *cli.Command {
	return &cli.Command{
		Name:  "demo",
		Usage: "run three sites in this process, compare the protocols, and survive a failure",
		Description: `Starts three sites behind the paper's WAN delays, runs its workload under each protocol,
stops a site and carries on, and verifies the replicas. It takes half a minute, and removes
its temporary data when it ends.

Examples:
  paxoscp demo
  paxoscp demo --keep
  paxoscp demo --store hbase`,
		Flags: []cli.Flag{
			scratchFlag(),
			&cli.BoolFlag{Name: "keep", Usage: "stay up until Ctrl-C, with a cluster file and a status page", DisableDefaultText: true},
			&cli.IntFlag{Name: "transactions", Value: 60, Usage: "run `N` under each protocol, before the failure and again during it"},
		},
		Action: runDemo,
	}
}

func scratchFlag() cli.Flag {
	return &cli.StringSliceFlag{
		Name: "store", DefaultText: "embedded",
		Usage: "the `STORE`: embedded, hbase (three local instances; needs a clone, a JDK and Maven), or hbase://ZK/NAMESPACE for each running instance",
	}
}

// labLogger hides the warnings about an emulated WAN and absent sites, which are
// the plan here.
func labLogger(c *cli.Context) *logrus.Logger {
	log := newLogger(c)
	if c.String("log-level") == "" {
		log.SetLevel(logrus.ErrorLevel)
	}
	return log
}

// openScratch follows --store.
func openScratch(c *cli.Context) (*scratch.Stores, error) {
	stores, err := scratch.New(c.Context, c.StringSlice("store"), labLogger(c), func(message string) { notef(c, "%s", message) })
	if errors.Is(err, scratch.ErrUnknown) || errors.Is(err, hbaselocal.ErrNoCheckout) {
		return nil, usageError{err}
	}
	return stores, err
}

func runDemo(c *cli.Context) (err error) {
	if _, err := words(c, 0, 0); err != nil {
		return err
	}
	if n := c.Int("transactions"); n < 1 || n > 1e6 {
		return usagef("--transactions must be from 1 to 1000000, not %d", n)
	}
	stores, err := openScratch(c)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, stores.Close()) }()
	notef(c, "Starting the sites on %s", stores.Description)
	d, err := demo.Start(c.Context, stores, labLogger(c))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.Close()) }()

	fmt.Fprintf(c.App.Writer, `Three sites: virginia is 90 ms from oregon and california, which are 20 ms apart.
Each protocol gets the same transactions, %d a second from the sites in turn:
10 reads and writes among the 100 attributes of one row, with no retries.
`, demo.Rate)
	if err := showDemoRun(c, d, "All three sites up"); err != nil {
		return err
	}
	if err := d.StopSite(demo.Victim); err != nil {
		return err
	}
	if err := showDemoRun(c, d, "With "+demo.Victim+" stopped"); err != nil {
		return err
	}
	if err := d.StartSite(c.Context, demo.Victim); err != nil {
		return err
	}
	bar := newProgress(c)
	v, err := d.Verify(c.Context, func(state string) { bar.Printf("%s", state) })
	bar.Clear()
	if err != nil {
		return err
	}
	fmt.Fprintf(c.App.Writer, "\nRestarted %s. Verified: %d replicas agree, and their %d transactions are serializable.\n", demo.Victim, len(v.Sites), v.Transactions)
	if c.Bool("keep") {
		return keepDemo(c, d, filepath.Join(stores.Dir, defaultConfig))
	}
	return nil
}

func showDemoRun(c *cli.Context, d *demo.Demo, title string) error {
	bar := newProgress(c)
	results, err := d.Run(c.Context, c.Int("transactions"), func(done, all int64) { bar.Printf("%s: %d of %d transactions", title, done, all) })
	bar.Clear()
	if err != nil {
		return err
	}
	rows := [][]string{{title}, {"  commits"}, {"  aborts"}, {"  commits after promotion"}, {"  combined entries"}, {"  commit p50"}, {"  commit p99"}}
	for _, r := range results {
		for i, cell := range demoColumn(r) {
			rows[i] = append(rows[i], fmt.Sprintf("%8s", cell))
		}
	}
	fmt.Fprintln(c.App.Writer)
	writeTable(c.App.Writer, rows)
	return nil
}

func demoColumn(r *ycsb.Result) []string {
	var promoted int64
	for _, round := range r.Rounds[min(1, len(r.Rounds)):] {
		promoted += round.Commits
	}
	return []string{
		string(r.Protocol), fmt.Sprint(r.Commits), fmt.Sprint(r.Aborts), fmt.Sprint(promoted), fmt.Sprint(r.Combinations),
		fmt.Sprintf("%.0f ms", r.CommitMS.P50), fmt.Sprintf("%.0f ms", r.CommitMS.P99),
	}
}

// keepDemo serves until the command is interrupted.
func keepDemo(c *cli.Context, d *demo.Demo, path string) error {
	if err := cluster.Create(path, d.Config); err != nil {
		return err
	}
	page, err := monitor.Start(c.Context, monitor.Options{Address: "0", Cluster: d.Config, Logger: labLogger(c), Services: func() (all []*txservice.Service) {
		for _, site := range demo.Sites {
			all = append(all, d.Service(site))
		}
		return all
	}})
	if err != nil {
		return err
	}
	fmt.Fprintf(c.App.Writer, "\nThe status page is at %s\nIn another terminal:\n\n  %s\n\nCtrl-C stops the sites and removes their data.\n", page.URL(), strings.Join([]string{
		"export PAXOSCP_CONFIG=" + shellWord(path),
		"paxoscp put bank alice balance=100",
		"paxoscp get bank alice --site oregon",
		"paxoscp status",
	}, "\n  "))
	<-c.Done()
	return page.Close()
}

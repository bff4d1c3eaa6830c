package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

func gcCommand() *cli.Command {
	return &cli.Command{
		Name:      "gc",
		Usage:     "remove old versions and log entries now",
		ArgsUsage: "[GROUP]",
		Description: `Services do this by themselves, behind the cluster file's history. This command does it
at once, for one group or all. A transaction that began before what is kept fails as
too old, and its outcome can no longer be asked for. A site that is down is skipped.

Examples:
  paxoscp gc
  paxoscp gc bank --keep 30s`,
		Flags: clusterFlags(
			&cli.DurationFlag{Name: "keep", Usage: "keep this `DURATION` of history; 0 for none", DefaultText: "the cluster file's history"},
			timeoutFlag(0), jsonFlag(),
		),
		Action: runGC,
	}
}

func runGC(c *cli.Context) error {
	args, err := words(c, 0, 1)
	if err != nil {
		return err
	}
	config, err := loadConfig(c)
	if err != nil {
		return err
	}
	keep := config.History
	if c.IsSet("keep") {
		if keep = c.Duration("keep"); keep < 0 {
			return usagef("--keep %v is negative: give a duration such as 30s, or 0 to keep no history", keep)
		}
	}
	a, err := admin.Open(c.Context, config, c.String("site"), newLogger(c))
	if err != nil {
		return err
	}
	defer a.Close()
	ctx, cancel := withTimeout(c)
	defer cancel()
	var named []txlog.Group
	for _, name := range args {
		if name == "" {
			return usagef("the group name is empty: name a group, or leave it out for all")
		}
		named = append(named, txlog.Group(name))
	}
	groups, err := a.UserGroups(ctx, named)
	if err != nil {
		return err
	}
	progress, done := newProgress(c), 0
	defer progress.Clear()
	var printErr error
	skipped, err := a.Collect(ctx, groups, keep, func(result admin.Collected) {
		progress.Clear()
		printErr = cmp.Or(printErr, printCollected(c, result))
		done++
		progress.Printf("collected %d of %d groups", done, len(groups))
	})
	for _, site := range slices.Sorted(maps.Keys(skipped)) {
		notef(c, "skipped site %s, which collects by itself once it is back: %s", site, skipped[site])
	}
	if err == nil && len(groups) == 0 {
		notef(c, "there are no groups yet")
	}
	return cmp.Or(err, printErr)
}

func printCollected(c *cli.Context, result admin.Collected) error {
	if c.Bool("json") {
		return printable.WriteJSON(c.App.Writer, struct {
			Group   printable.Bytes `json:"group"`
			Horizon txlog.Position  `json:"horizon"`
			Removed map[string]int  `json:"removed"`
		}{printable.Bytes(result.Group), result.Horizon, result.Removed})
	}
	var counts []string
	for _, site := range slices.Sorted(maps.Keys(result.Removed)) {
		counts = append(counts, fmt.Sprintf("%d at %s", result.Removed[site], site))
	}
	_, err := fmt.Fprintf(c.App.Writer, "%s: horizon %d; old versions removed: %s\n", admin.GroupName(result.Group), result.Horizon, strings.Join(counts, ", "))
	return err
}

package main

import (
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/ops/backup"
	"github.com/paxoscp/paxoscp/internal/ops/bulk"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

func backupCommand() *cli.Command {
	return &cli.Command{
		Name:      "backup",
		Usage:     "copy groups to a new file",
		ArgsUsage: "FILE",
		Description: `Copies the groups as they all were at one moment, while they are in use. The file
appears only once it is whole, and is never overwritten.

Examples:
  paxoscp backup monday.backup
  paxoscp backup bank.backup --group bank --group audit`,
		Flags:  clusterFlags(groupsFlag(), stepTimeoutFlag(), quotedFlag(), jsonFlag()),
		Action: copying(runBackup),
	}
}

func runBackup(c *cli.Context, shown *progress) error {
	path, names, err := backupWords(c)
	if err != nil {
		return err
	}
	config, err := loadConfig(c)
	if err != nil {
		return err
	}
	if err := findGroups(c, names); err != nil {
		return err
	}
	link, err := openBulk(c)
	if err != nil {
		return err
	}
	defer link.Close()
	origin := backup.Origin{Cluster: config.ID, UnixMilli: time.Now().UnixMilli()}
	groups, err := backup.Create(c.Context, link, path, origin, names, showGroups(shown))
	if err != nil {
		return fmt.Errorf("%w; no backup was written", err)
	}
	shown.Clear()
	if len(groups) == 0 {
		notef(c, "the cluster has no groups, so the backup is empty")
	}
	return printGroups(c, "backed up", groups)
}

func groupsFlag() cli.Flag {
	return &cli.StringSliceFlag{Name: "group", KeepSpace: true, Usage: "take only this `GROUP`; may be repeated", DefaultText: "all"}
}

// backupWords returns the file and the groups that backup or restore was given.
func backupWords(c *cli.Context) (path string, groups []txlog.Group, err error) {
	args, err := words(c, 1, 1)
	if err != nil {
		return "", nil, err
	}
	if args[0] == "" || args[0] == "-" {
		return "", nil, usagef("a backup is a file, not a stream: give its name")
	}
	for _, name := range c.StringSlice("group") {
		group, err := copiedGroup(c, name)
		if err != nil {
			return "", nil, err
		}
		groups = append(groups, group)
	}
	return args[0], groups, nil
}

func showGroups(shown *progress) backup.Progress {
	return func(doing string, group txlog.Group) bulk.Progress { return showTally(shown, doing, group) }
}

func printGroups(c *cli.Context, done string, groups []backup.Group) error {
	for _, g := range groups {
		if err := printResult(c.App.Writer, c.Bool("json"), newCopied(done, g.Name, g.Position, g.Tally)); err != nil {
			return err
		}
	}
	return nil
}

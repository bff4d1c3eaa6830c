package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/ops/backup"
	"github.com/paxoscp/paxoscp/internal/ops/bulk"
)

func restoreCommand() *cli.Command {
	return &cli.Command{
		Name:      "restore",
		Usage:     "copy groups from a backup into the cluster",
		ArgsUsage: "FILE",
		Description: `Writes nothing unless the whole file is sound and its groups hold no other data in the
cluster. If it is interrupted, run it again. Keep applications off the groups until
it has finished.

Examples:
  paxoscp restore monday.backup
  paxoscp restore monday.backup --group bank
  paxoscp restore monday.backup --check`,
		Flags: clusterFlags(groupsFlag(),
			&cli.BoolFlag{Name: "check", Usage: "only check the file and list its groups; needs no cluster", DisableDefaultText: true},
			protocolFlag(), stepTimeoutFlag(), quotedFlag(), jsonFlag()),
		Action: copying(runRestore),
	}
}

func runRestore(c *cli.Context, shown *progress) error {
	path, names, err := backupWords(c)
	if err != nil {
		return err
	}
	in, err := openInput(path)
	if err != nil {
		return err
	}
	defer in.Close()
	if info, err := in.Stat(); err == nil && !info.Mode().IsRegular() {
		return usagef("%q cannot be read twice, to check it and to restore it; save it as a file first", path)
	}
	file, err := backup.Check(c.Context, in, showGroups(shown))
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	groups, err := file.Select(names)
	if err != nil {
		return err
	}
	notef(c, "%s is whole: a backup of cluster %s from %s", path, file.Origin.Cluster, time.UnixMilli(file.Origin.UnixMilli).UTC().Format(time.RFC3339))
	if c.Bool("check") {
		return printGroups(c, "checked", groups)
	}

	link, err := openBulk(c)
	if err != nil {
		return err
	}
	defer link.Close()
	switch err := backup.Restore(c.Context, link, groups, showGroups(shown)); {
	case errors.Is(err, bulk.ErrInput), errors.Is(err, backup.ErrOtherData):
		return err
	case err != nil:
		return fmt.Errorf("%w; the restore is not finished: run it again to go on", err)
	}
	shown.Clear()
	return printGroups(c, "restored", groups)
}

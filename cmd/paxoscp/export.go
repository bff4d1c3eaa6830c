package main

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/ops/bulk"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

func exportCommand() *cli.Command {
	return &cli.Command{
		Name:      "export",
		Usage:     "print a group as JSON Lines",
		ArgsUsage: "GROUP",
		Description: `Prints the lines of "scan --json" for one position of the group, however long that takes.

Example:
  paxoscp export bank > bank.jsonl`,
		Flags: clusterFlags(stepTimeoutFlag(), quotedFlag(),
			&cli.BoolFlag{Name: "json", Usage: "has no effect: the rows are always JSON", DisableDefaultText: true}),
		Action: copying(runExport),
	}
}

func runExport(c *cli.Context, shown *progress) error {
	args, err := words(c, 1, 1)
	if err != nil {
		return err
	}
	group, err := copiedGroup(c, args[0])
	if err != nil {
		return err
	}
	if err := findGroups(c, []txlog.Group{group}); err != nil {
		return err
	}
	link, err := openBulk(c)
	if err != nil {
		return err
	}
	defer link.Close()
	moment, err := link.Moment(c.Context, []txlog.Group{group})
	if err != nil {
		return err
	}
	defer moment.Close()
	sources, err := moment.Existing()
	if err != nil {
		return err
	}
	cells, err := sources[0].Cells(c.Context)
	if err != nil {
		return err
	}
	show := showTally(shown, "exporting", group)
	if isTerminal(c.App.Writer) {
		show = bulk.Quiet // It would be drawn among the rows.
	}
	tally, err := bulk.WriteLines(c.App.Writer, cells, show)
	if err != nil {
		return fmt.Errorf("%w; the output is incomplete", err)
	}
	notef(c, "%v", newCopied("exported", group, sources[0].Position(), tally))
	return nil
}

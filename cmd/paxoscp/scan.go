package main

import (
	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/ops/statement"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/txclient"
)

func scanCommand() *cli.Command {
	return &cli.Command{
		Name:      "scan",
		Usage:     "print the rows in a range of keys",
		ArgsUsage: "GROUP [FROM [TO]]",
		Description: `Prints one snapshot, in bytewise order of key, from FROM up to but excluding TO. An
empty TO means no end. --timeout bounds each wait for the cluster, not the whole scan.

Examples:
  paxoscp scan bank
  paxoscp scan bank a m --limit 10 --json`,
		Flags:  transactionFlags(limitFlag("rows")),
		Action: statementAction(statement.Scan, 0, 2, runScan),
	}
}

func limitFlag(what string) cli.Flag {
	return &cli.IntFlag{
		Name: "limit", Base: 10, Usage: "print at most `N` " + what, DefaultText: "all",
		Action: func(_ *cli.Context, n int) error {
			if n < 0 {
				return usagef("--limit %d is negative: give a number of %s, or 0 for all", n, what)
			}
			return nil
		},
	}
}

func runScan(s *session, scan statement.Statement) error {
	wait := newWaitTimer(s.Context)
	// Not a View, which may run twice: what is printed cannot be taken back.
	tx, err := s.client.Begin(wait.ctx, s.group)
	if err == nil {
		defer tx.Rollback()
		scan.Limit = s.Int("limit")
		err = scanRows(tx, scan, wait, func(row printable.Row) error { return s.print(row) })
	}
	return wait.end(err)
}

func scanRows(tx *txclient.Tx, scan statement.Statement, wait *waitTimer, show func(printable.Row) error) error {
	for row, err := range tx.Scan(scan.Key, scan.To, scan.Limit) {
		if err == nil {
			err = wait.paused(func() error { return show(printable.NewRow(row.Key, row.Attrs)) })
		}
		if err != nil {
			return err
		}
	}
	return nil
}

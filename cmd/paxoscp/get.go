package main

import (
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/ops/statement"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/txclient"
)

func getCommand() *cli.Command {
	return &cli.Command{
		Name:      "get",
		Usage:     "print a row or some of its attributes",
		ArgsUsage: "GROUP KEY [ATTR...]",
		Description: `Sees every commit that ended before it began, at any site. Exits 5 if it finds nothing.

Examples:
  paxoscp get bank alice
  paxoscp get bank alice balance --site b --json`,
		Flags:  transactionFlags(),
		Action: statementAction(statement.Get, 1, many, runGet),
	}
}

func runGet(s *session, get statement.Statement) error {
	ctx, cancel := withTimeout(s.Context)
	defer cancel()
	var row txclient.Row
	err := s.client.View(ctx, s.group, func(tx *txclient.Tx) (err error) {
		row, err = tx.GetRow(get.Key, get.Attrs...)
		return err
	})
	missing := errors.Is(err, txclient.ErrNotFound)
	if missing && len(get.Attrs) > 0 {
		err = fmt.Errorf("%w has none of those attributes", err)
	}
	if err == nil || missing && s.json {
		return errors.Join(err, s.print(printable.NewRow(row.Key, row.Attrs)))
	}
	return err
}

package main

import (
	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/ops/statement"
)

func putCommand() *cli.Command {
	return &cli.Command{
		Name:      "put",
		Usage:     "set attributes of a row, in one transaction",
		ArgsUsage: "GROUP KEY ATTR=VALUE...",
		Description: `The group and the row are created on first use, and the row's other attributes stay.
Words are taken byte for byte; the first "=" ends an attribute's name.

Examples:
  paxoscp put bank alice balance=100 'name=Alice Smith'
  paxoscp put files logo --quoted 'data="\x89PNG\x00"'`,
		Flags:  transactionFlags(),
		Action: statementAction(statement.Put, 2, many, (*session).write),
	}
}

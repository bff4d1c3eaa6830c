package main

import (
	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/ops/statement"
)

func deleteCommand() *cli.Command {
	return &cli.Command{
		Name:      "delete",
		Usage:     "remove a row or some of its attributes, in one transaction",
		ArgsUsage: "GROUP KEY [ATTR...]",
		Description: `Succeeds whether or not they exist.

Examples:
  paxoscp delete bank alice name
  paxoscp delete bank alice`,
		Flags:  transactionFlags(),
		Action: statementAction(statement.Delete, 1, many, (*session).write),
	}
}
